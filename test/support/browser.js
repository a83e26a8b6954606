import { approve } from '../../dist/src/testing/approve.js'
import { cookieHeader, NAVIGATION, send } from '../../dist/src/testing/send.js'

export { approve }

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

/** `401 SessionEnded` for one of the product's own errors, else the bare status. */
export function outcome({ status, headers }) {
  return headers['bff-error'] ? `${status} ${headers['bff-error']}` : `${status}`
}

export function loginError({ location }) {
  return new URL(location).searchParams.get('login_error')
}
