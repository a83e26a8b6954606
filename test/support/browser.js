import { Agent } from 'undici'

const dispatcher = new Agent({
  keepAliveMaxTimeout: 1000,
  headersTimeout: 90_000,
  bodyTimeout: 90_000,
})
const NAVIGATION = {
  'sec-fetch-mode': 'navigate',
  'sec-fetch-dest': 'document',
  accept: 'text/html',
}

/**
 * A cookie jar over real sockets. It follows no redirect, and keeps every reply from the product in
 * `seen`.
 */
export class Browser {
  cookies = new Map()
  seen = []

  constructor(bff) {
    this.bff = bff
  }

  /** The same cookies, talking to another instance. */
  at(bff) {
    return Object.assign(new Browser(bff), { cookies: this.cookies, seen: this.seen })
  }

  copy() {
    return Object.assign(new Browser(this.bff), { cookies: new Map(this.cookies) })
  }

  get cookie() {
    return cookieHeader(this.cookies)
  }

  async send(method, target, options = {}) {
    const path = target.replace(this.bff.url, '')
    const reply = await send(this.cookies, `http://127.0.0.1:${this.bff.port}`, path, {
      method,
      ...options,
    })
    this.seen.push(reply)
    return reply
  }

  get(path, headers) {
    return this.send('GET', path, { headers })
  }

  post(path, json, headers) {
    return this.send('POST', path, { json, headers })
  }

  upload(body, headers = {}) {
    return this.send('POST', '/xrpc/com.atproto.repo.uploadBlob', {
      body,
      headers: { 'content-type': 'image/png', ...headers },
    })
  }

  whoAmI(headers) {
    return this.get('/xrpc/com.atproto.server.getSession', headers)
  }

  start(identifier, parameters) {
    return this.post('/login', { identifier, ...parameters }, { accept: 'application/json' })
  }

  /** Everything up to the callback, whose address it gives. */
  async authorize(account, parameters, verdict) {
    const started = await this.start(account.handle, parameters)
    if (started.status !== 200) throw new Error(`the sign-in did not start: ${started.text}`)
    return approve(started.json.url, account, verdict)
  }

  /** Gives the callback's reply. */
  async trySignIn(account, parameters, verdict) {
    return this.get(await this.authorize(account, parameters, verdict), {
      ...NAVIGATION,
      'sec-fetch-site': 'cross-site',
    })
  }

  async signIn(account, parameters) {
    const { location } = await this.trySignIn(account, parameters)
    if (location.includes('login_error')) throw new Error(`the sign-in failed: ${location}`)
    return this
  }
}

/**
 * What a person does at the authorization server. One that redirects at once is a fake, and shows
 * no page.
 */
export async function approve(address, account, verdict = 'consent') {
  const jar = new Map()
  const { origin } = new URL(address)
  const visit = (url, options) => send(jar, origin, url.replace(origin, ''), options)
  const page = await visit(address, { headers: { ...NAVIGATION, 'sec-fetch-site': 'cross-site' } })
  if (page.location) return page.location
  const sameOrigin = {
    origin,
    referer: address,
    'sec-fetch-site': 'same-origin',
    'sec-fetch-mode': 'same-origin',
  }
  const api = async (name, json, headers) => {
    const all = { ...sameOrigin, 'x-csrf-token': jar.get('csrf-token'), ...headers }
    const reply = await visit(`/@atproto/oauth-provider/~api/${name}`, {
      method: 'POST',
      json,
      headers: all,
    })
    if (reply.status !== 200) throw new Error(`${name} failed: ${reply.text}`)
    return reply.json
  }
  const { ephemeralToken } = await api('sign-in', {
    locale: 'en',
    username: account.handle,
    password: account.password,
  })
  const choice = verdict === 'consent' ? { did: account.did } : {}
  const { url } = await api(verdict, choice, { authorization: `Bearer ${ephemeralToken}` })
  return (await visit(url, { headers: { ...sameOrigin, ...NAVIGATION } })).location
}

function cookieHeader(jar) {
  return [...jar].map(([name, value]) => `${name}=${value}`).join('; ') || undefined
}

async function send(jar, origin, path, { method = 'GET', headers, json, body, signal } = {}) {
  const all = {
    cookie: cookieHeader(jar),
    ...(json !== undefined && { 'content-type': 'application/json' }),
    ...headers,
  }
  // Not a URL, which would tidy the odd paths that some tests send.
  const response = await dispatcher.request({
    origin,
    path,
    method,
    headers: all,
    body: body ?? JSON.stringify(json),
    signal,
  })
  const setCookies = [response.headers['set-cookie'] ?? []].flat()
  for (const line of setCookies) {
    const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)
    if (value) jar.set(name, value)
    else jar.delete(name)
  }
  const bytes = Buffer.from(await response.body.arrayBuffer())
  const text = bytes.toString()
  const isJson =
    response.headers['content-type']?.includes('json') &&
    !response.headers['content-encoding'] &&
    text
  const reply = { status: response.statusCode, headers: response.headers, setCookies, text }
  Object.defineProperty(reply, 'bytes', { value: bytes })
  return Object.assign(reply, {
    location: response.headers.location,
    json: isJson ? JSON.parse(text) : undefined,
  })
}

/** `401 SessionEnded` for one of the product's own errors, else the bare status. */
export function outcome({ status, headers }) {
  return headers['bff-error'] ? `${status} ${headers['bff-error']}` : `${status}`
}

export function loginError({ location }) {
  return new URL(location).searchParams.get('login_error')
}
