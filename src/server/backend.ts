import { callingWith, type Did, type Fetch } from './account.js'
import { ask, parseOrigin, unexpected } from './ask.js'
import { createRecord, type NewRecord, type RecordRef } from './records.js'

export interface BackendClientOptions {
  /** The origin of the BFF's internal listener. */
  url: string
  /** One of its INTERNAL_KEYS. */
  key: string
}

/**
 * Calls `/xrpc/…` or a linked API as one account. The three names are those that the atproto
 * clients look for.
 */
export interface BackendAccount {
  did: Did
  fetch: Fetch
  fetchHandler: Fetch
  handle: Fetch
  /** As on a visitor's account: safe to repeat. */
  create(record: NewRecord): Promise<RecordRef>
}

export interface AccountStatus {
  did: Did
  handle: string | null
  blocked: boolean
  /** The number of browsers and native apps. */
  sessions: number
  background:
    | { status: 'active'; scope: string; createdAt: string; expiresAt: string }
    | { status: 'ended'; reason: string }
    | null
  linked: {
    provider: string
    id: string
    name: string
    server: string
    scope: string
    status: string
  }[]
}

/**
 * A method that could not finish rejects with an error that has the BFF's name for the cause. Each
 * can be repeated.
 */
export interface BackendClient {
  /** With `background`, calls use the account's background grant, and never that of a browser. */
  account(did: string, options?: { background?: boolean }): BackendAccount
  status(did: string): Promise<AccountStatus>
  /** Ends every session of the account, and its background grant. */
  signOut(did: string): Promise<void>
  block(did: string): Promise<void>
  unblock(did: string): Promise<void>
  erase(did: string): Promise<void>
}

export function createBackendClient(options: BackendClientOptions): BackendClient {
  const origin = parseOrigin(options?.url)
  if (typeof options.key !== 'string' || !/^[ -~]+$/.test(options.key)) {
    throw new TypeError("`key` must be one of the BFF's INTERNAL_KEYS")
  }
  const authorization = `Bearer ${options.key}`

  async function send(method: string, did: string, rest = ''): Promise<Record<string, unknown>> {
    const answer = await ask(
      `${origin}/accounts/${encodeURIComponent(checked(did))}${rest}`,
      { authorization },
      method,
    )
    // The public port hands an unknown path to the app, whose 200 must not pass for a success.
    const isOurs =
      method === 'GET'
        ? answer.response.ok && answer.body.did === did
        : answer.response.status === 204
    if (isOurs) return answer.body
    throw unexpected(
      answer,
      answer.response.status < 500 ? "Are `url` and `key` the internal listener's?" : '',
    )
  }

  return {
    account(given, { background = false } = {}): BackendAccount {
      const did = checked(given)
      const credentials = { authorization, ...(background && { 'bff-grant': 'background' }) }
      const fetch = callingWith(did, { origin, prefix: '', credentials })
      const create = (record: NewRecord) => createRecord(did, fetch, record)
      return { did, fetch, fetchHandler: fetch, handle: fetch, create }
    },
    status: async (did) => (await send('GET', did)) as unknown as AccountStatus,
    signOut: async (did) => void (await send('DELETE', did, '/sessions')),
    block: async (did) => void (await send('PUT', did, '/block')),
    unblock: async (did) => void (await send('DELETE', did, '/block')),
    erase: async (did) => void (await send('DELETE', did)),
  }
}

function checked(did: string): Did {
  if (typeof did === 'string' && /^did:[a-z]+:[\w.:%-]+$/.test(did)) return did as Did
  throw new TypeError(`An account is named by its DID, not by ${JSON.stringify(did)}`)
}
