// The browser helper has the same functions, because each helper stands alone.
import { failure, read, unexpected } from './ask.js'

type Fetch = (path: string, init?: RequestInit) => Promise<Response>

export interface NewRecord {
  collection: string
  /** From `newRecordKey`, made with the form, so that every sending of that form has the same. */
  rkey: string
  record: object
}

export interface RecordRef {
  uri: string
  cid: string
}

const TID_DIGITS = '234567abcdefghijklmnopqrstuvwxyz'
let lastMicroseconds = 0

/** A TID: https://atproto.com/specs/tid. Chance fills the microseconds and the clock's id. */
export function newRecordKey(): string {
  const now = Date.now() * 1000 + Math.floor(Math.random() * 1000)
  lastMicroseconds = Math.max(now, lastMicroseconds + 1)
  const number = BigInt(lastMicroseconds) * 1024n + BigInt(Math.floor(Math.random() * 1024))
  const digits = [...number.toString(32).padStart(13, '0')]
  return digits.map((digit) => TID_DIGITS[Number.parseInt(digit, 32)]).join('')
}

export async function createRecord(
  repo: string,
  send: Fetch,
  { collection, rkey, record }: NewRecord,
): Promise<RecordRef> {
  if (!rkey) throw new TypeError('`rkey` must be a key from newRecordKey()')
  try {
    const { uri, cid } = await call(send, 'createRecord', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ repo, collection, rkey, record }),
    })
    return { uri, cid }
  } catch (error) {
    // No error says that a key is taken: Bluesky's PDS answers 500. So the record is looked for.
    const query = new URLSearchParams({ repo, collection, rkey })
    const stored = await call(send, `getRecord?${query}`).catch(() => undefined)
    if (!stored) throw error
    if (contentOf(stored.value) === contentOf(record)) return { uri: stored.uri, cid: stored.cid }
    throw failure('RecordExists', `${stored.uri} holds another record`)
  }
}

async function call(
  send: Fetch,
  method: string,
  init?: RequestInit,
): Promise<RecordRef & { value?: object }> {
  const answer = await read(await send(`/xrpc/com.atproto.repo.${method}`, init))
  const { uri, cid, value } = answer.body
  if (!answer.response.ok || typeof uri !== 'string') throw unexpected(answer)
  return { uri, cid: String(cid), value: Object(value) }
}

/** A PDS adds `$type` and reorders members, and each sending has its own `createdAt`. */
function contentOf(record?: object): string {
  return JSON.stringify({ ...record, $type: undefined, createdAt: undefined }, (_name, value) => {
    if (typeof value !== 'object' || !value || Array.isArray(value)) return value
    return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
  })
}
