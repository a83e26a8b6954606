import type { AccountStatus } from '../../sessions/accounts.js'
import type { SessionEvent } from '../../sessions/events.js'
import type { Store } from '../../store/store.js'

type Fetch = (path: string, init?: RequestInit) => Promise<Response>

/** Calls `/xrpc/…` as one account. The three names are those that the atproto clients look for. */
export interface BackendAccount {
  did: `did:${string}:${string}`
  fetch: Fetch
  fetchHandler: Fetch
  handle: Fetch
}

/**
 * Like what `createBackendClient` gives, but its accounts call only `/xrpc/…` and have no `create`.
 * A method that could not finish throws, and can be repeated.
 */
export interface Backend {
  account(did: string, options?: { background?: boolean }): BackendAccount
  status(did: string): Promise<AccountStatus>
  signOut(did: string): Promise<void>
  block(did: string): Promise<void>
  unblock(did: string): Promise<void>
  erase(did: string): Promise<void>
}

export interface Options {
  /** The command's settings, under the same names. Pass the environment, or an object like it. */
  settings?: Readonly<Record<string, string | undefined>>
  /** Takes the place of REDIS_URL. */
  store?: Store
  /** Not awaited. What it throws is logged, and fails nothing. */
  onEvent?(event: SessionEvent): unknown
}

export interface SignedInAccount {
  did: string
  handle: string
  pds: string
  scope: string
  /** Calls `/xrpc/<nsid>` at the account's PDS, under the same policy as the browser's calls. */
  fetch(path: string, init?: RequestInit): Promise<Response>
}
