import { crc32, deflateSync } from 'node:zlib'

const SIZE = 128

/**
 * Gives an account of the test network a display name, and an avatar in a colour such as [11, 92,
 * 213].
 */
export async function createProfile(
  network,
  { did, password },
  displayName,
  colour = [11, 92, 213],
) {
  async function call(method, body, headers) {
    const response = await fetch(`${network.pds.url}/xrpc/com.atproto.${method}`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: Buffer.isBuffer(body) ? body : JSON.stringify(body),
    })
    if (!response.ok) throw new Error(`${method} failed: ${await response.text()}`)
    return response.json()
  }
  const { accessJwt } = await call('server.createSession', { identifier: did, password })
  const authorization = `Bearer ${accessJwt}`
  const { blob } = await call('repo.uploadBlob', drawAvatar(colour), {
    authorization,
    'content-type': 'image/png',
  })
  const profile = {
    repo: did,
    collection: 'app.bsky.actor.profile',
    rkey: 'self',
    record: { displayName, avatar: blob },
  }
  await call('repo.putRecord', profile, { authorization })
}

/** A PNG of a white head and shoulders: https://www.w3.org/TR/png/#5DataRep */
export function drawAvatar(colour) {
  const pixels = []
  for (let y = 0; y < SIZE; y++) {
    pixels.push(0) // The row has no filter.
    for (let x = 0; x < SIZE; x++) {
      const isFigure = Math.hypot(x - 64, y - 50) < 22 || Math.hypot(x - 64, y - 124) < 44
      pixels.push(...(isFigure ? [255, 255, 255] : colour))
    }
  }
  const eightBitRgb = Buffer.from([8, 2, 0, 0, 0])
  return Buffer.concat([
    Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
    chunk('IHDR', Buffer.concat([uint32(SIZE), uint32(SIZE), eightBitRgb])),
    chunk('IDAT', deflateSync(Buffer.from(pixels))),
    chunk('IEND', Buffer.alloc(0)),
  ])
}

function chunk(type, data) {
  const content = Buffer.concat([Buffer.from(type), data])
  return Buffer.concat([uint32(data.length), content, uint32(crc32(content))])
}

function uint32(value) {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}
