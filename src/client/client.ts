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
  ended?: { did: Did; handle: string; reason: string }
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
  /** Reads the public profile record. It is empty if there is none. */
  profile(): Promise<Profile>
  /**
   * Uploads a file, and gives the blob to put in a record. It goes straight to the account's server
   * where it may.
   */
  upload(file: Blob, options?: UploadOptions): Promise<BlobRef>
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
   * Calls back when `read` finds a new state, here or in any other tab. Returns a function that
   * stops that.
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

const UPLOAD = 'com.atproto.repo.uploadBlob'

/** A refusal rejects with an Error that has its name. */
export function createClient({ url = '', prefix = '' }: ClientOptions = {}): Client {
  const base = url.replace(/\/$/, '')
  const routes = prefix.replace(/\/$/, '')
  const listeners = new Set<(state: State) => void>()
  const tabs: BroadcastChannel & { unref?(): void } = new BroadcastChannel(`atproto-bff ${base}`)
  // Under Node, as in server-side rendering, an open channel would keep the process alive.
  tabs.unref?.()
  let known: string | undefined
  let reads = 0

  const send: Fetch = (path, init) => fetch(base + path, { ...init, credentials: 'include' })
  const reread = (): void => void read().catch(() => {})
  tabs.onmessage = ({ data }) => data !== known && reread()

  async function read(): Promise<State> {
    const turn = ++reads
    const response = await send(`${routes}/session`)
    const { accounts = [], ...body } = await (response.status === 401
      ? response.json()
      : parse(response))
    const { did, handle, reason } = body
    const state: State = response.ok
      ? { session: body, accounts }
      : { accounts, ended: reason && { did, handle, reason } }
    const summary = JSON.stringify(state, (key, value) => (key === 'expiresAt' ? undefined : value))
    // A slow answer must not undo a later one.
    if (summary !== known && turn === reads) {
      known = summary
      tabs.postMessage(summary)
      for (const listener of listeners) listener(state)
    }
    return state
  }

  async function post(path: string, body: object): Promise<{ url: string }> {
    const headers = { accept: 'application/json', 'content-type': 'application/json' }
    return parse(await send(routes + path, { method: 'POST', headers, body: JSON.stringify(body) }))
  }

  async function signIn(
    identifier?: string,
    { returnTo = location.href, ...rest }: SignInOptions = {},
  ): Promise<void> {
    const given = { identifier, return_to: new URL(returnTo, location.href).href, ...rest }
    const query = new URLSearchParams(
      Object.entries(given).flatMap(([name, value]) => (value ? [[name, `${value}`]] : [])),
    )
    location.assign(
      identifier || rest.prompt === 'create'
        ? (await post('/login', given)).url
        : `${base}${routes}/login?${query}`,
    )
  }

  const watched: Fetch = async (path, init) => {
    const response = await send(path, init)
    if (response.status === 401 && response.headers.has('bff-error')) reread()
    return response
  }

  return {
    read,
    signIn,
    fetch: watched,
    requestScope: (did, scope, options) => signIn(did, { ...options, scope }),
    async allowBackground(did, { returnTo = location.href, scope = '' } = {}) {
      const return_to = new URL(returnTo, location.href).href
      const query = new URLSearchParams({ background: 'true', did, scope, return_to })
      location.assign(`${base}${routes}/login?${query}`)
    },
    signOut: (options = {}) =>
      post('/logout', { did: options.did, everywhere: options.everywhere }).then(read),
    switchAccount: (did) => post('/session/switch', { did }).then(read),
    onChange(listener) {
      listeners.add(listener)
      return () => void listeners.delete(listener)
    },
    loginError() {
      const here = new URL(location.href)
      const name = here.searchParams.get('login_error')
      if (!name) return undefined
      here.searchParams.delete('login_error')
      history.replaceState(history.state, '', here)
      return name
    },
    account(did) {
      const pinned: Fetch = (path, init) => {
        const headers = new Headers(init?.headers)
        headers.set('bff-account', did)
        return watched(path, { ...init, headers })
      }
      async function upload(file: Blob, options: UploadOptions = {}): Promise<BlobRef> {
        const { signal } = options
        const { pds } = await parse<Session>(await pinned(`${routes}/session`, { signal }))
        // With no `exp`, the token lasts a minute. The BFF or the scope may refuse it.
        const query = `aud=did:web:${new URL(pds).hostname}&lxm=${UPLOAD}`
        const granted = await pinned(`/xrpc/com.atproto.server.getServiceAuth?${query}`, { signal })
        let response: Response | undefined
        if (granted.ok) {
          const { token } = await granted.json()
          response = await sendFile(pds, ['authorization', `Bearer ${token}`], file, options).catch(
            () => undefined,
          )
        }
        // A blob is named by its content, so sending it again after a failure stores nothing twice.
        if (!response || response.status === 401 || response.status >= 500) {
          response = await sendFile(base, ['bff-account', did], file, options, true)
        }
        if (response.status === 401) reread()
        return (await parse<{ blob: BlobRef }>(response)).blob
      }
      return {
        did,
        fetchHandler: pinned,
        handle: pinned,
        profile: () => readProfile(did, pinned, routes),
        upload,
      }
    },
  }
}

/** Any program can write any JSON into a profile record, so each member is checked. */
async function readProfile(did: Did, send: Fetch, routes: string): Promise<Profile> {
  const query = new URLSearchParams({
    repo: did,
    collection: 'app.bsky.actor.profile',
    rkey: 'self',
  })
  const response = await send(`/xrpc/com.atproto.repo.getRecord?${query}`)
  if ([400, 404].includes(response.status) && !response.headers.has('bff-error')) return {}
  const { displayName, avatar } = Object((await parse<{ value: unknown }>(response)).value)
  // The oldest records have `cid` in place of `ref`.
  const cid: unknown = avatar?.ref?.$link ?? avatar?.cid
  const profile: Profile = {}
  if (typeof displayName === 'string' && displayName.trim()) profile.displayName = displayName
  if (typeof cid === 'string' && /^\w+$/.test(cid)) {
    const { pds } = await parse<Session>(await send(`${routes}/session`))
    profile.avatar = `${pds}/xrpc/com.atproto.sync.getBlob?${new URLSearchParams({ did, cid })}`
  }
  return profile
}

/** `fetch` cannot report the progress of an upload. */
function sendFile(
  origin: string,
  header: [string, string],
  file: Blob,
  { onProgress, signal }: UploadOptions,
  withCredentials = false,
): Promise<Response> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted()
    const request = Object.assign(new XMLHttpRequest(), { withCredentials })
    const abort = (): void => request.abort()
    signal?.addEventListener('abort', abort)
    request.upload.onprogress = ({ loaded, total }) => onProgress?.({ loaded, total })
    request.onloadend = () => {
      const { status, responseText } = request
      signal?.removeEventListener('abort', abort)
      if (status) resolve(new Response(responseText || null, { status }))
      else reject(signal?.reason ?? new TypeError('The upload failed on the way'))
    }
    request.open('POST', `${origin}/xrpc/${UPLOAD}`)
    request.setRequestHeader(...header)
    request.setRequestHeader('content-type', file.type || 'application/octet-stream')
    request.send(file)
  })
}

async function parse<T>(response: Response): Promise<T> {
  const body = await response.json().catch(() => ({}))
  if (response.ok) return body
  throw Object.assign(new Error(body.message ?? `Status ${response.status}`), {
    name: body.error ?? 'Error',
  })
}
