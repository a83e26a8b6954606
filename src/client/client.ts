// This file is served as it is, at /bff/client.js, so it imports nothing but types.
import type {
  BlobRef,
  Client,
  ClientOptions,
  Did,
  Fetch,
  NewRecord,
  Profile,
  RecordRef,
  Session,
  SignInOptions,
  State,
  UploadOptions,
} from './types.js'

export type * from './types.js'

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
  let latestAnswered = 0

  const send: Fetch = (path, init) => fetch(base + path, { ...init, credentials: 'include' })
  const reread = (): void => void read().catch(() => {})
  tabs.onmessage = ({ data }) => data !== known && reread()

  // A hidden or frozen page misses what other tabs say, and nobody tells it of other devices.
  function comeBack(): void {
    if (listeners.size > 0 && !document.hidden) reread()
  }
  if (typeof document !== 'undefined') {
    document.addEventListener('visibilitychange', comeBack)
    addEventListener('pageshow', ({ persisted }) => persisted && comeBack())
    addEventListener('online', comeBack)
  }

  async function read(): Promise<State> {
    const turn = ++reads
    const response = await send(`${routes}/session`)
    const {
      accounts = [],
      ended = [],
      ...body
    } = await (response.status === 401 ? response.json() : parse(response))
    const { did, handle, reason } = body
    const state: State = response.ok
      ? { session: body, accounts }
      : { accounts, ended: reason && { did, handle, reason } }
    if (ended.length > 0) state.othersEnded = ended
    const summary = JSON.stringify(state, (key, value) => (key === 'expiresAt' ? undefined : value))
    // A slow answer must not undo a later one.
    if (turn < latestAnswered) return state
    latestAnswered = turn
    if (summary !== known) {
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
        create: (record) => createRecord(did, pinned, record),
        profile: () => readProfile(did, pinned, routes),
        upload,
      }
    },
  }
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

async function createRecord(
  repo: Did,
  send: Fetch,
  { collection, rkey, record }: NewRecord,
): Promise<RecordRef> {
  if (!rkey) throw new TypeError('`rkey` must be a key from newRecordKey()')
  async function call(method: string, init?: RequestInit): Promise<RecordRef & { value?: object }> {
    const response = await send(`/xrpc/com.atproto.repo.${method}`, init)
    // Unlike `parse`, this rejects if a success is cut short.
    return response.ok ? response.json() : parse(response)
  }
  try {
    const { uri, cid } = await call('createRecord', {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ repo, collection, rkey, record }),
    })
    return { uri, cid }
  } catch (error) {
    // No error says that a key is taken: Bluesky's PDS answers 500. So the record is looked for.
    const query = new URLSearchParams({ repo, collection, rkey })
    const stored = await call(`getRecord?${query}`).catch(() => undefined)
    if (!stored) throw error
    if (contentOf(stored.value) === contentOf(record)) return { uri: stored.uri, cid: stored.cid }
    throw Object.assign(new Error(`${stored.uri} holds another record`), { name: 'RecordExists' })
  }
}

/** A PDS adds `$type` and reorders members, and each sending has its own `createdAt`. */
function contentOf(record?: object): string {
  return JSON.stringify({ ...record, $type: undefined, createdAt: undefined }, (_name, value) => {
    if (typeof value !== 'object' || !value || Array.isArray(value)) return value
    return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
  })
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
