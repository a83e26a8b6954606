import { DIRECT } from './ask.js'
import { createRecord, type NewRecord, type RecordRef } from './records.js'

export type Did = `did:${string}:${string}`
export type Fetch = (path: string, init?: RequestInit) => Promise<Response>

export interface Who {
  did: Did
  /** `handle.invalid` when it cannot be verified. */
  handle: string
  /** The origin of the account's server. */
  pds: string
  /** What was granted, space-separated. */
  scope: string
  /** Set if `scope` was too long for the identity, and lacks its longest values. */
  partialScope?: true
}

export interface Profile {
  displayName?: string
  /** The picture's address, at the account's server. */
  avatar?: string
}

/**
 * Only the members of `Who` are enumerable, so a copy or serialisation of an account holds just
 * those.
 */
export interface Account extends Who {
  /** Calls `/xrpc/…` or a linked API as this account. atcute takes it as its `handler`. */
  fetch: Fetch
  /** The same, under the name that `@atproto/api` and `@atproto/lex` look for. */
  fetchHandler: Fetch
  /**
   * Creates a record, and is safe to repeat: it also succeeds if the key already holds this record,
   * whatever its `createdAt`. If the key holds another, it rejects with `RecordExists`.
   */
  create(record: NewRecord): Promise<RecordRef>
  /**
   * Reads the public profile record. It is empty if there is none. With `maxAge`, the answer may be
   * up to that many seconds old.
   */
  profile(options?: { maxAge?: number }): Promise<Profile>
  /**
   * For an app in front of the BFF: a Set-Cookie value to put on the reply, when the cookie was
   * renewed.
   */
  renewedCookie(): string | undefined
}

interface AccountParts {
  origin: string
  prefix: string
  credentials: Record<string, string>
  renewed?: string
  profiles: { get(who: Who, send: Fetch, maxAge?: number): Promise<Profile> }
}

/** The BFF tells who is calling by these, so none of them is taken from the caller of `fetch`. */
const IDENTIFYING = [
  'authorization',
  'cookie',
  'bff-identity',
  'bff-grant',
  'origin',
  'sec-fetch-site',
]
/**
 * `.` or `..` as a path segment, in every spelling that a URL parser or a proxy on the way might
 * resolve.
 */
const DOT_SEGMENT = /([/\\]|%2f|%5c)(\.|%2e){1,2}($|[/\\]|%2f|%5c)/i

/** A `fetch` that calls as one account, with the credentials given and no others. */
export function callingWith(
  did: Did,
  { origin, prefix, credentials }: Pick<AccountParts, 'origin' | 'prefix' | 'credentials'>,
): Fetch {
  return async (path, { method, body, signal, headers: given } = {}) => {
    checkPath(path, prefix)
    const headers = new Headers(given)
    for (const name of IDENTIFYING) headers.delete(name)
    for (const [name, value] of Object.entries({ ...credentials, 'bff-account': did })) {
      headers.set(name, value)
    }
    // Node refuses a streamed body without `duplex`, which the DOM's types lack.
    const init = { ...DIRECT, method, body, signal, headers, duplex: 'half' }
    return fetch(origin + path, init)
  }
}

export function createAccount(who: Who, parts: AccountParts): Account {
  const { profiles, renewed } = parts
  const send = callingWith(who.did, parts)
  const methods = {
    fetch: send,
    fetchHandler: send,
    create: (record: NewRecord) => createRecord(who.did, send, record),
    profile: (options?: { maxAge?: number }) => profiles.get(who, send, options?.maxAge),
    renewedCookie: () => renewed,
  }
  const account = { ...who, ...methods }
  for (const name of Object.keys(methods)) {
    Object.defineProperty(account, name, { enumerable: false })
  }
  return account
}

/**
 * In front of the BFF the credential is the cookie, which would open every route, /logout included.
 */
function checkPath(target: string, prefix: string): void {
  const [path = ''] = typeof target === 'string' ? target.split(/[?#]/, 1) : []
  const isXrpc = /^\/xrpc\/[\w.-]+$/.test(path)
  const isLinked =
    path.startsWith(prefix) && /^\/linked\/\w+\/api\//.test(path.slice(prefix.length))
  // URL parsers drop some control characters and a last space, which could hide a dot segment.
  if ((isXrpc || isLinked) && !DOT_SEGMENT.test(path.replace(/[\p{Cc} ]/gu, ''))) return
  const allowed = `/xrpc/<method> or ${prefix}/linked/<provider>/api/<path>`
  throw new TypeError(
    `An account's fetch takes ${allowed}, with no dot segments, not ${JSON.stringify(target)}`,
  )
}
