import { createSocket } from 'node:dgram'
import { once } from 'node:events'

export interface DnsAnswer {
  /** 0 for a name that exists, 2 for a failure, and 3 for no such name. */
  code: number
  records: { type: number; data: Buffer }[]
}

/** Undefined leaves the query with no reply. */
type Answerer = (name: string, type: number) => Promise<DnsAnswer | undefined>

const HEADER_BYTES = 12
const denyAll: Answerer = async () => ({ code: 3, records: [] })

/** A name server that by default denies every name, so that no look-up leaves the machine. */
export async function startDns(answer = denyAll): Promise<{ address: string; close(): void }> {
  const socket = createSocket('udp4').unref()
  socket.on('message', (query, peer) => {
    replyTo(query, answer)
      .then((reply) => reply && socket.send(reply, peer.port, peer.address))
      // The query was malformed, or the socket has closed.
      .catch(() => {})
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  return { address: `127.0.0.1:${socket.address().port}`, close: () => void socket.close() }
}

/** https://www.rfc-editor.org/rfc/rfc1035#section-4.1 */
async function replyTo(query: Buffer, answer: Answerer): Promise<Buffer | undefined> {
  const labels: string[] = []
  let at = HEADER_BYTES
  for (let length = query.readUInt8(at); length > 0; length = query.readUInt8(at)) {
    labels.push(query.toString('latin1', at + 1, at + 1 + length))
    at += length + 1
  }
  const found = await answer(labels.join('.').toLowerCase(), query.readUInt16BE(at + 1))
  if (!found) return undefined

  const id = query.subarray(0, 2)
  const flags = Buffer.of(0x81, 0x80 | found.code)
  const counts = Buffer.of(0, 1, 0, found.records.length, 0, 0, 0, 0)
  const question = query.subarray(HEADER_BYTES, at + 5)
  const records = found.records.map(({ type, data }) =>
    Buffer.of(0xc0, HEADER_BYTES, 0, type, 0, 1, 0, 0, 0, 0, 0, data.length, ...data),
  )
  return Buffer.concat([id, flags, counts, question, ...records])
}
