import { randomBytes } from 'node:crypto'
import { messageOf } from '../lib/errors.js'
import { isLoopback } from '../lib/hosts.js'
import { findOrCreateAccount, type TestAccount } from './accounts.js'
import { approve } from './approve.js'
import { cookieHeader, type Jar, NAVIGATION, send } from './send.js'

export interface SignInOptions {
  /** `carol` signs in as carol.test. Without a name, each call makes a new account. */
  name?: string
  /** Values of OPTIONAL_SCOPE to ask for as well, space-separated. */
  scope?: string
  /** Also allows the app to act in the background. */
  background?: boolean
  /** The server's ROUTE_PREFIX. */
  prefix?: string
}

/** As Playwright's `addCookies` takes it. */
export interface Cookie {
  name: string
  value: string
  domain: string
  path: string
  httpOnly: boolean
  secure: boolean
  sameSite: 'Lax'
}

export interface SignedIn {
  did: string
  handle: string
  /** The account's PDS, where a test can read its records after a sign-out. */
  pds: string
  cookies: Cookie[]
  /** The same cookies, as the value of a Cookie header. */
  cookie: string
}

interface Visitor {
  jar: Jar
  origin: string
  prefix: string
}

export async function signIn(url: string, options: SignInOptions = {}): Promise<SignedIn> {
  const { name = `user-${randomBytes(6).toString('hex')}`, scope, background } = options
  if (!/^[a-z\d][a-z\d-]{1,16}[a-z\d]$/.test(name)) {
    throw new TypeError('`name` must be 3 to 18 small letters, digits or hyphens, such as carol')
  }
  const { origin, hostname } = serverAt(url)
  const visitor = { jar: new Map(), origin, prefix: parsePrefix(options.prefix) }

  // A sign-in with no identifier leads to DEFAULT_SERVICE, which shows where the PDS is.
  const address = await start(visitor, { service: 'default', scope })
  const pds = new URL(address).origin
  const account = await findOrCreateAccount(pds, name)
  await finish(visitor, address, account)
  if (background) await finish(visitor, await start(visitor, { background, scope }), account)

  const attributes = { domain: hostname, path: '/', httpOnly: true, secure: false }
  return {
    did: account.did,
    handle: account.handle,
    pds,
    cookies: [...visitor.jar].map(([name, value]) => ({
      name,
      value,
      ...attributes,
      sameSite: 'Lax',
    })),
    cookie: cookieHeader(visitor.jar) ?? '',
  }
}

function serverAt(address: string): URL {
  const url = URL.canParse(address) ? new URL(address) : undefined
  if (url?.protocol !== 'http:' || !isLoopback(url.hostname)) {
    throw new TypeError(
      `signIn takes a server on loopback, such as http://127.0.0.1:3000, not ${address}`,
    )
  }
  // Development mode moves a browser from localhost to this address, and the two share no cookie.
  if (url.hostname === 'localhost') url.hostname = '127.0.0.1'
  return url
}

function parsePrefix(prefix = ''): string {
  if (/^(\/[\w.~-]+)*\/?$/.test(prefix)) return prefix.replace(/\/$/, '')
  throw new TypeError("`prefix` must be the server's ROUTE_PREFIX, such as /auth")
}

/** Gives the address of the PDS's page. */
async function start({ jar, origin, prefix }: Visitor, parameters: object): Promise<string> {
  const path = `${prefix}/login`
  const { status, json } = await send(jar, origin, path, {
    method: 'POST',
    json: parameters,
    headers: { accept: 'application/json' },
  }).catch((cause: unknown) => {
    const hint = 'Is `atproto-bff offline` running there?'
    throw new Error(`${origin} did not answer: ${messageOf(cause)}. ${hint}`, { cause })
  })
  if (status !== 200 || typeof json?.url !== 'string') {
    const said = typeof json?.message === 'string' ? `: ${json.message}` : ''
    // Under a wrong prefix the request goes on to the app, which may answer anything or be down.
    const isOurRefusal = said && (status === 400 || status === 429)
    const hint = isOurRefusal ? '' : ". Is `prefix` the server's ROUTE_PREFIX?"
    throw new Error(`POST ${origin}${path} answered ${status}${said}${hint}`)
  }
  const { hostname } = new URL(json.url)
  if (!isLoopback(hostname)) {
    throw new Error(
      `${origin} signs people in at ${hostname}, which is not on loopback. Start it with \`atproto-bff offline\`, or with the settings of startNetwork()`,
    )
  }
  return json.url
}

async function finish(visitor: Visitor, address: string, account: TestAccount): Promise<void> {
  const { jar, origin } = visitor
  const callback = new URL(await approve(address, account))
  const { status, location } = await send(jar, origin, callback.pathname + callback.search, {
    headers: { ...NAVIGATION, 'sec-fetch-site': 'cross-site' },
  })
  const failure = location
    ? new URL(location, origin).searchParams.get('login_error')
    : `the callback answered ${status}`
  if (failure) throw new Error(`The sign-in of ${account.handle} failed: ${failure}`)
}
