import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import t from 'tap'
import { Browser, loginError, outcome } from '../support/browser.js'
import { startServer } from '../support/server.js'
import { scratch } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const folder = scratch()
const files = [
  'index.html',
  'app.js',
  'app.js.br',
  'app.js.gz',
  'assets/index-B3xk_9Qa.js',
  'assets/Inter-SemiBold.woff2',
  'main.5f3a9c1e.css',
  'photo-20240101.jpg',
  '.env',
  '.git/config',
  '.well-known/assetlinks.json',
  'session/x',
  '../outside',
]
for (const name of files) {
  mkdirSync(dirname(`${folder}/public/${name}`), { recursive: true })
  writeFileSync(`${folder}/public/${name}`, `"${name}"`)
}
const appView = await startServer((call) => call.reply(200, { from: 'appview' }))
t.teardown(appView.close)
const [SIBLING, ELSEWHERE, OWN] = [
  'https://www.bff-suite.net',
  'https://me.github.io',
  'did:web:appview.bff-suite.net#notes',
]
const settings = {
  STATIC_DIR: `${folder}/public`,
  FRONTEND_ORIGINS: `${SIBLING}/, ${ELSEWHERE}`,
  LOGIN_PAGE_URL: `${SIBLING}/enter`,
  PROXY_AUDIENCES: OWN,
  PUBLIC_APPVIEW_URL: appView.url,
  RATE_LIMIT_XRPC: '20',
}
const { network, bff, signedIn } = await fakeWorld(t, { settings })
const { account, browser } = await signedIn()
const visitor = new Browser(bff)
const PATH = '/xrpc/app.bsky.feed.getFeed'

t.test('CORS is for the listed origins, on errors and proxied replies too', async (t) => {
  const allowed = {
    'access-control-allow-origin': SIBLING,
    'access-control-allow-credentials': 'true',
    vary: 'origin',
  }
  const from = { origin: SIBLING, 'sec-fetch-site': 'same-site' }
  for (const path of [
    PATH,
    '/login',
    '/logout',
    '/session',
    '/session/switch',
    '/session/devices/x',
  ]) {
    const ask = (origin) =>
      visitor.send('OPTIONS', path, {
        headers: { origin, 'access-control-request-headers': 'bff-account' },
      })
    t.has(
      await ask(SIBLING),
      { status: 204, headers: { ...allowed, 'access-control-allow-headers': 'bff-account' } },
      path,
    )
    t.match(await ask('https://evil.bff-suite.net'), {
      status: 403,
      headers: { 'access-control-allow-origin': undefined },
    })
  }
  t.match(await browser.get(PATH, from), {
    status: 200,
    headers: { ...allowed, 'access-control-expose-headers': /bff-error.*ratelimit-remaining/ },
  })
  t.has(await visitor.get('/session', from), { status: 401, headers: allowed })
  t.equal(
    (await new Browser(bff).trySignIn(account, { return_to: `${SIBLING}/a` })).location,
    `${SIBLING}/a`,
  )
  t.same(
    bff
      .logs()
      .filter(({ level }) => level === 'warn')
      .map(({ origin }) => origin),
    [ELSEWHERE],
    'the one on another site is warned of',
  )
})

t.test("the app's own sign-in page is used wherever ours would be", async (t) => {
  t.equal((await visitor.get('/login?return_to=/a')).location, `${SIBLING}/enter?return_to=%2Fa`)
  t.equal(
    (await browser.get('/login?identifier=a.test&add=true')).location,
    `${SIBLING}/enter?identifier=a.test&add=true`,
  )
  t.equal(
    (await visitor.get('/login?identifier=x%26y')).location,
    `${SIBLING}/enter?identifier=x%26y&login_error=InvalidIdentifier`,
  )
  t.equal(
    (await visitor.get('/login?return_to=//x.test')).location,
    `${SIBLING}/enter?login_error=InvalidReturnTo`,
  )
  t.equal(
    (await visitor.get('/callback?state=x')).location,
    `${SIBLING}/enter?login_error=LoginExpired`,
  )
})

t.test('a browser holds five accounts at most', async (t) => {
  const { browser: full } = await signedIn()
  for (let count = 1; count < 5; count++) await full.signIn(network.createAccount(), { add: true })
  const sixth = network.createAccount()
  t.match((await full.start(sixth.handle, { add: true })).json, {
    error: 'InvalidRequest',
    message: 'sign one out',
  })
  t.equal(
    loginError(await full.trySignIn(sixth, { identifier: network.issuer.url, add: true })),
    'InvalidRequest',
  )
  t.equal((await full.get('/session')).json.accounts.length, 5)
})

t.test('atproto-proxy can be restricted', async (t) => {
  t.equal(outcome(await browser.get(PATH, { 'atproto-proxy': OWN })), '200')
  t.equal(network.served.at(-1).headers['atproto-proxy'], OWN)
  for (const value of ['did:web:x.test#notes', `${OWN}x`, [OWN, 'did:web:x.test#a']])
    t.equal(outcome(await browser.get(PATH, { 'atproto-proxy': value })), '403 MethodDenied')
})

t.test('signed-out reads go to the public AppView, bare and limited', async (t) => {
  t.has(await visitor.get(PATH, { cookie: 'a=b', authorization: 'Basic x' }), {
    json: { from: 'appview' },
    headers: { 'cache-control': 'no-store' },
  })
  t.same(Object.keys(appView.calls[0].headers).sort(), ['connection', 'host', 'user-agent'])
  t.equal(outcome(await visitor.post(PATH)), '401 AuthenticationRequired')
  t.equal(
    outcome(await visitor.get(PATH, { 'bff-account': account.did })),
    '401 AuthenticationRequired',
  )
  t.equal(outcome(await visitor.get('/xrpc/com.atproto.server.createSession')), '403 MethodDenied')
  for (let count = 0; count < 20; count++) await visitor.get(PATH)
  t.same(
    [outcome(await visitor.get(PATH)), (await browser.get(PATH)).json.did],
    ['429 RateLimitExceeded', account.did],
  )
})

t.test(
  'static files: caching, ranges, precompression, the fallback and what stays hidden',
  async (t) => {
    for (const [caching, names] of [
      ['public, max-age=31536000, immutable', [files[4], files[6]]],
      ['no-cache', ['', 'app.js', files[5], files[7], files[10]]],
    ]) {
      for (const name of names)
        t.has(
          await visitor.get(`/${name}`),
          { status: 200, headers: { 'cache-control': caching } },
          `/${name}`,
        )
    }
    const { etag } = (await visitor.get('/app.js')).headers
    t.equal((await visitor.get('/app.js', { 'if-none-match': etag })).status, 304)
    t.has(await visitor.get('/app.js', { range: 'bytes=1-3' }), { status: 206, text: 'app' })
    t.has(await visitor.get('/app.js', { range: 'bytes=99-' }), {
      status: 416,
      headers: { 'content-range': 'bytes */8' },
    })
    t.equal((await visitor.get('/app.js', { 'if-match': '"other"' })).status, 412)
    for (const [encoding, ending] of [
      ['br', 'br'],
      ['gzip', 'gz'],
    ]) {
      t.match(await visitor.get('/app.js', { 'accept-encoding': encoding }), {
        text: `"app.js.${ending}"`,
        headers: {
          'content-encoding': encoding,
          'content-type': /javascript/,
          vary: /accept-encoding/i,
        },
      })
    }
    t.has(await visitor.get('/profile/alice.bsky.social', { accept: 'text/html' }), {
      status: 200,
      text: '"index.html"',
      headers: { 'cache-control': 'no-cache' },
    })
    for (const path of [
      '/missing.js',
      '/.env',
      '/%2eenv',
      '/.git/config',
      '/.well-known/../.env',
      '/.well-known%2f..%2f.env',
      '/../outside',
      '/%2e%2e/outside',
      '/session/x',
      '/%00.js',
    ]) {
      t.match(outcome(await visitor.get(path)), /^40[04] /, path)
    }
  },
)

t.test(
  "a browser's page request tries every encoding and then the fallback, with no warning",
  async (t) => {
    t.equal(
      (
        await visitor.get('/a/b', {
          accept: 'text/html',
          'accept-encoding': 'gzip, deflate, br, zstd',
        })
      ).text,
      '"index.html"',
    )
    await bff.stop()
    t.notMatch(bff.output(), 'Warning')
  },
)
