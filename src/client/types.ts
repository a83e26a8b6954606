export type Did = `did:${string}:${string}`

export interface Session {
  did: Did
  handle: string
  pds: string
  scope: string
  expiresAt: string
  linked: {
    provider: string
    id: string
    name: string
    server: string
    scope: string
    status: string
  }[]
  /** Those that can be linked. */
  providers: string[]
}

export interface State {
  /** The active account, if it is signed in. */
  session?: Session
  accounts: { did: Did; handle: string; active: boolean }[]
  /** Why the active account is no longer signed in. */
  ended?: Ending
  /** The other accounts that ended unasked. Each stays until it signs in, or is signed out. */
  othersEnded?: Ending[]
}

export interface Ending {
  did: Did
  handle: string
  reason: string
}

export interface SignInOptions {
  /** The current page by default. */
  returnTo?: string
  /** Keep the accounts that are already signed in. */
  add?: boolean
  scope?: string
  prompt?: 'none' | 'login' | 'consent' | 'select_account' | 'create'
}

export type Fetch = (path: string, init?: RequestInit) => Promise<Response>

/**
 * Calls as one account, whichever is active. The two names are those that the atproto clients
 * expect.
 */
export interface Account {
  did: Did
  fetchHandler: Fetch
  handle: Fetch
  /**
   * Creates a record, and is safe to repeat: it also succeeds if the key already holds this record,
   * whatever its `createdAt`. If the key holds another, it rejects with `RecordExists`.
   */
  create(record: NewRecord): Promise<RecordRef>
  /** Reads the public profile record. It is empty if there is none. */
  profile(): Promise<Profile>
  /**
   * Uploads a file, and gives the blob to put in a record. It goes straight to the account's server
   * where it may.
   */
  upload(file: Blob, options?: UploadOptions): Promise<BlobRef>
}

export interface NewRecord {
  collection: string
  /** From `newRecordKey`, kept with the draft, so that every sending of it has the same. */
  rkey: string
  record: object
}

export interface RecordRef {
  uri: string
  cid: string
}

export interface UploadOptions {
  onProgress?(progress: { loaded: number; total: number }): void
  signal?: AbortSignal
}

export interface BlobRef {
  $type: 'blob'
  ref: { $link: string }
  mimeType: string
  size: number
}

export interface Profile {
  displayName?: string
  /** The picture's address, at the account's server. */
  avatar?: string
}

export interface ClientOptions {
  /** The BFF's origin, if the page is on another. */
  url?: string
  /** The BFF's ROUTE_PREFIX. */
  prefix?: string
}

export interface Client {
  /** Rejects on an outage, which is no sign-out. */
  read(): Promise<State>
  /**
   * Calls back when `read` finds a new state, here or in any other tab. While there is a listener,
   * the session is also read when the tab comes back into view. Returns a function that stops that.
   */
  onChange(listener: (state: State) => void): () => void
  /** Leaves the page: for the account's server, or with no identifier for the sign-in page. */
  signIn(identifier?: string, options?: SignInOptions): Promise<void>
  requestScope(did: Did, scope: string, options?: SignInOptions): Promise<void>
  /**
   * Leaves for the page that asks whether the app may act for this account while the person is
   * away.
   */
  allowBackground(did: Did, options?: Pick<SignInOptions, 'returnTo' | 'scope'>): Promise<void>
  signOut(options?: { did?: Did; everywhere?: boolean }): Promise<State>
  switchAccount(did: Did): Promise<State>
  /** Why the last sign-in failed. It takes `login_error` out of the address, so it answers once. */
  loginError(): string | undefined
  account(did: Did): Account
  fetch: Fetch
}
