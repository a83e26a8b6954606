import { crc32, deflateSync } from 'node:zlib'
import { callPds, type TestAccount } from './accounts.js'

export type Colour = readonly [red: number, green: number, blue: number]

const SIZE = 128

/** Gives an account a display name, and an avatar in that colour. */
export async function createProfile(
  pdsUrl: string,
  { did, password }: TestAccount,
  displayName: string,
  colour: Colour = [11, 92, 213],
): Promise<void> {
  const { accessJwt } = await callPds(pdsUrl, 'server.createSession', {
    json: { identifier: did, password },
  })
  const authorization = `Bearer ${accessJwt}`
  const { blob } = await callPds(pdsUrl, 'repo.uploadBlob', {
    body: drawAvatar(colour),
    headers: { authorization, 'content-type': 'image/png' },
  })
  const profile = {
    repo: did,
    collection: 'app.bsky.actor.profile',
    rkey: 'self',
    record: { displayName, avatar: blob },
  }
  await callPds(pdsUrl, 'repo.putRecord', { json: profile, headers: { authorization } })
}

/** A PNG of a white head and shoulders: https://www.w3.org/TR/png/#5DataRep */
export function drawAvatar(colour: Colour): Buffer {
  const pixels: number[] = []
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

function chunk(type: string, data: Buffer): Buffer {
  const content = Buffer.concat([Buffer.from(type), data])
  return Buffer.concat([uint32(data.length), content, uint32(crc32(content))])
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4)
  bytes.writeUInt32BE(value)
  return bytes
}
