// Who the app is told is there, and what it can do with that.
import { once } from 'node:events'
import { createRemoteJWKSet, jwtVerify } from 'jose'
import t from 'tap'
import WebSocket from 'ws'
import { SignedIdentities } from '../../dist/src/callers/signed-identities.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { deriveSecrets } from '../../dist/src/lib/secrets.js'
import { DAY } from '../../dist/src/lib/time.js'
import { seal, unseal } from '../../dist/src/store/seal.js'
import { cli, startBff } from '../support/bff.js'
import { approve, Browser, outcome } from '../support/browser.js'
import { consent, startChromium } from '../support/chromium.js'
import { claimsOf, ROOT, sleep, until } from '../support/util.js'
import { realWorld } from '../support/world.js'
import { PAGE_LOAD, replying, startApp, vouched } from './app.js'

const app = await startApp(t)
const settings = {
  FORWARD_TO: app.url,
  PUBLIC_APPVIEW_URL: 'http://localhost:9',
  XRPC_DENY: 'net.suite.denied',
}
const { network, redis, bff, another, signedIn } = await realWorld(t, { settings })
const told = async (browser, headers, method = 'GET') =>
  (await browser.send(method, '/', { headers })).json.headers
const ALL = ['bff-did', 'bff-handle', 'bff-identity']
const FORGED = {
  'bff-did': 'x',
  Bff_Did: 'x',
  'bff.handle': 'x',
  'BFF-Identity': 'x',
  bff_error: 'x',
}

t.test('the app gets a signed identity, and neither our cookies nor a forgery', async (t) => {
  const { account, browser } = await signedIn()
  const headers = await told(browser, { ...FORGED, connection: 'bff-did' })
  t.same([vouched(headers), headers.cookie], [ALL, undefined])
  t.has(headers, {
    'bff-did': account.did,
    'bff-handle': account.handle,
    'x-forwarded-proto': 'https',
  })
  const keys = createRemoteJWKSet(new URL(`http://127.0.0.1:${bff.port}/bff/jwks.json`))
  const { payload, protectedHeader } = await jwtVerify(headers['bff-identity'], keys, {
    issuer: bff.url,
    audience: bff.url,
  })
  t.has(payload, {
    sub: account.did,
    handle: account.handle,
    pds: network.pds.url,
    scope: 'atproto transition:generic',
  })
  t.not(protectedHeader.kid, (await browser.get('/jwks.json')).json.keys[0].kid)
  for (const part of browser.cookies.get('__Host-Http-session').split('.'))
    t.notMatch(JSON.stringify(payload), part)

  await redis.call('config', 'resetstat')
  t.equal((await told(browser))['bff-identity'], headers['bff-identity'], 'it is signed once')
  t.match(await redis.call('info', 'commandstats'), /cmdstat_get:calls=1,/)
  t.same(vouched(await told(new Browser(bff), FORGED)), [])
  t.notOk('authorization' in (await told(browser, { authorization: 'Bearer bff_x.y' })))

  const echo = replying({
    Bff_Identity: 'x',
    'x-debug': `was ${headers['bff-identity']}`,
    'x-kept': '1',
  })
  t.same(
    Object.keys((await browser.get(echo)).headers).filter((name) => /^(x-|bff)/.test(name)),
    ['x-kept'],
  )
})

t.test('an identity has between one and five minutes left when it is sent', async (t) => {
  let now = 1e12
  const signed = new SignedIdentities(
    { publicUrl: bff.url, cachedSessions: 10 },
    deriveSecrets([randomId()]),
    {
      now: () => now,
    },
  )
  const grant = { id: 'g', session: 's', did: 'did:plc:a', handle: 'a.test' }
  const first = signed.sign(grant)
  const left = []
  for (let turns = 0; turns < 100; turns++, now += 7000)
    left.push(claimsOf(signed.sign(grant)).exp - now / 1000)
  t.ok(left.every((seconds) => seconds >= 60 && seconds <= 300))
  await t.rejects(signed.grantOf(first), /expired/)
  t.equal(claimsOf(signed.sign({ ...grant, handle: 'b.test' })).handle, 'b.test')
})

t.test(
  'sent back, it opens /xrpc for that account while the session lasts, and nothing else',
  async (t) => {
    const { account, browser } = await signedIn()
    const identity = { 'bff-identity': (await told(browser))['bff-identity'] }
    const other = await network.createAccount()
    await browser.signIn(other, { add: true })
    const backend = new Browser(bff)
    t.equal((await backend.whoAmI(identity)).json.did, account.did)
    t.equal(
      outcome(await backend.whoAmI({ ...identity, 'bff-account': other.did })),
      '401 AuthenticationRequired',
    )
    t.equal(outcome(await backend.get('/xrpc/net.suite.denied', identity)), '403 MethodDenied')
    for (const path of ['/session', '/session/verify', '/session/devices'])
      t.equal((await backend.get(path, identity)).status, 401)
    t.same(vouched(await told(backend, identity)), [])
    await backend.post('/logout', {}, identity)

    const [head, body, signature] = identity['bff-identity'].split('.')
    const changed = Buffer.from(
      JSON.stringify({ ...claimsOf(identity['bff-identity']), sub: other.did }),
    ).toString('base64url')
    for (const bad of [
      `${head}.${changed}.${signature}`,
      `${btoa('{"alg":"none"}')}.${body}.`,
      'x',
      '',
    ]) {
      t.equal(
        outcome(await browser.whoAmI({ 'bff-identity': bad })),
        '401 AuthenticationRequired',
        'no fall-back',
      )
    }
    t.equal(outcome(await backend.whoAmI(identity)), '200')
    await browser.post('/logout', { did: account.did })
    const refused = await backend.whoAmI(identity)
    t.equal(refused.status, 401)
    t.notMatch(refused.text, other.did)
    await browser.signIn(account, { add: true })
    t.equal((await backend.whoAmI(identity)).status, 401, 'a new grant does not revive it')
  },
)

t.test(
  "in Chromium, another origin's link is somebody, but its form, fetch and WebSocket are nobody",
  async (t) => {
    const [account, page] = [
      await network.createAccount(),
      await (await startChromium(t, network))(),
    ]
    await page.goto(`${bff.url}/login?identifier=${account.handle}`)
    await page.locator('button.primary').click()
    await consent(page, account)
    await page.waitForURL(`${bff.url}/`)
    const overSocket = () =>
      page.evaluate(
        (url) =>
          new Promise((resolve) =>
            new WebSocket(url).addEventListener('message', ({ data }) => resolve(JSON.parse(data))),
          ),
        bff.url.replace('https', 'wss'),
      )
    t.same(vouched(await overSocket()), ALL)

    // A sibling host is the same site, so the browser does send the cookie.
    network.hosts.set('sibling.bff-suite.net', () => app.port)
    const fromSibling = async (path, act) => {
      await page.goto('https://sibling.bff-suite.net/')
      await page.evaluate(act, bff.url + path)
      return vouched((await until(() => app.seen.find(({ url }) => url === path))).headers)
    }
    const post = (action) =>
      document.body
        .appendChild(Object.assign(document.createElement('form'), { action, method: 'post' }))
        .submit()
    t.same(await fromSibling('/link', (url) => location.assign(url)), ALL)
    await page.waitForURL('**/link')
    t.same(await fromSibling('/form', post), [])
    await page.waitForURL('**/form')
    t.same(
      await fromSibling(
        '/fetch',
        (url) => void fetch(url, { mode: 'no-cors', credentials: 'include' }),
      ),
      [],
    )
    t.same(vouched(await overSocket()), [])
  },
)

t.test(
  'page loads alone carry a visitor through a change of secret, and no shared cache gets the cookie',
  async (t) => {
    const [own] = await another(t, { FORWARD_TO: app.url })
    const { account, browser } = await signedIn(own)
    const before = { 'bff-identity': (await told(browser))['bff-identity'] }
    const secret = randomId()
    await own.restart({ SECRETS: `${secret},${own.settings.SECRETS}` })
    t.equal((await browser.get('/bff/jwks.json')).json.keys.length, 2)
    t.equal(outcome(await new Browser(own).whoAmI(before)), '200')

    const shared = await browser.get(replying({ 'cache-control': 'Public, max-age=60' }), PAGE_LOAD)
    t.same([shared.setCookies, shared.headers['cache-control']], [[], 'Public, max-age=60'])
    const cached = {
      'cache-control': 's-maxage=60, max-age=5',
      'cdn-cache-control': 'max-age=60',
      'set-cookie': 'app=1',
    }
    const renewed = await browser.get(replying(cached), PAGE_LOAD)
    t.match(renewed.setCookies, ['app=1', /^__Host-Http-session=/])
    t.same(
      [renewed.headers['cache-control'], renewed.headers['cdn-cache-control']],
      ['private, max-age=5', undefined],
    )
    t.equal(
      (await browser.get(replying(cached), PAGE_LOAD)).headers['cache-control'],
      cached['cache-control'],
    )

    await cli(['keys', '--reseal'], own.settings)
    await own.restart({ SECRETS: secret })
    t.equal((await told(browser, PAGE_LOAD))['bff-did'], account.did)
  },
)

t.test('a daily renewal that a public or slow reply cannot carry is made up for', async (t) => {
  const { browser } = await signedIn()
  const secrets = deriveSecrets([bff.settings.SECRETS])
  async function letADayPass() {
    for (const [full, sealed] of Object.entries(
      await redis.dump(`${bff.settings.REDIS_PREFIX}session:*`),
    )) {
      const key = full.slice(bff.settings.REDIS_PREFIX.length)
      const record = { ...JSON.parse(unseal(secrets, key, sealed)), lastSeenAt: Date.now() - DAY }
      await redis.call('set', full, seal(secrets, key, JSON.stringify(record)), 'KEEPTTL')
    }
  }
  const renewals = async (path = '/') => (await browser.get(path, PAGE_LOAD)).setCookies.length
  const shared = replying({ 'cache-control': 'public' })
  await letADayPass()
  t.same(
    [await renewals(shared), await renewals(shared), await renewals(), await renewals()],
    [0, 0, 1, 0],
  )

  await letADayPass()
  app.handle = (_request, response) => sleep(5200).then(() => response.end())
  const slow = await renewals()
  app.handle = undefined
  t.same([slow, await renewals(), await renewals()], [0, 1, 0])
})

t.test('an ended session is nobody; one that cannot be judged or is refused says so', async (t) => {
  const [own] = await another(t, { FORWARD_TO: app.url })
  const [ended, denied] = [await signedIn(own), await signedIn(own)]
  await network.revoke(ended.account.did)
  await ended.browser.whoAmI()
  t.same(vouched(await told(ended.browser)), [])
  await own.restart({ ALLOWED_ACCOUNTS: ended.account.did })
  const errors = async (browser) => {
    const headers = await told(browser)
    return vouched(headers).map((name) => headers[name])
  }
  t.same(await errors(denied.browser), ['AccountDenied'])
  await own.restart({ REQUIRE_SIGN_IN: 'true' })
  t.equal(outcome(await denied.browser.get('/')), '403 AccountDenied')
  t.match((await denied.browser.get('/', PAGE_LOAD)).location, 'login_error=AccountDenied')

  const { browser } = await signedIn()
  await redis.stop()
  t.same(await errors(browser), ['StoreUnavailable'])
  t.equal(outcome(await denied.browser.get('/', PAGE_LOAD)), '503 StoreUnavailable')
  await redis.start()
})

t.test('REQUIRE_SIGN_IN guards the app and the files, under ROUTE_PREFIX too', async (t) => {
  const more = {
    FORWARD_TO: `/app=${app.url},/login=${app.url}`,
    STATIC_DIR: `${ROOT}examples/static`,
    REQUIRE_SIGN_IN: 'true',
  }
  const [own] = await another(t, { ...more, ROUTE_PREFIX: '/auth' })
  const [browser, account] = [new Browser(own), await network.createAccount()]
  app.seen = []
  for (const path of [
    '/app',
    '/style.css',
    '/missing',
    '/index.html',
    '/login',
    '/auth/%2e%2e/app',
    '/%61pp',
  ]) {
    t.equal(outcome(await browser.get(path)), '401 AuthenticationRequired', path)
  }
  t.notMatch((await browser.get('/bff/../style.css')).text, 'body')
  t.match((await once(new WebSocket(`ws://127.0.0.1:${own.port}/app`), 'error'))[0].message, '401')
  t.same(app.seen, [])

  const { location } = await browser.get('/app/a?b=c', PAGE_LOAD)
  t.match((await browser.get(location)).text, 'action="/auth/login"')
  const started = await browser.post(location, { identifier: account.handle })
  const callback = await approve(started.location, account)
  t.match(callback, `${own.url}/auth/callback?`)
  t.equal((await browser.get(callback)).location, `${own.url}/app/a?b=c`)

  t.equal((await browser.get('/login')).json.url, '/login', "the freed path is the app's")
  t.equal((await browser.get('/auth/session')).json.did, account.did)
  t.equal((await browser.get('/style.css')).headers['cache-control'], 'private, no-cache')
  const page = await browser.get(`/app${replying({ 'cache-control': 'public, max-age=9' })}`)
  t.equal(page.headers['cache-control'], 'private, max-age=9')
  t.equal(
    outcome(await browser.post('/app', {}, { origin: 'https://sibling.bff-suite.net' })),
    '403 CrossOriginRequest',
  )

  await own.restart({ ROUTE_PREFIX: '' })
  t.equal(
    outcome(await browser.post('/session/refresh')),
    '200',
    'a change of prefix keeps the session',
  )
  t.equal(
    outcome(await browser.post('/logout', { return_to: '//elsewhere.net' })),
    '400 InvalidReturnTo',
  )
  t.equal(outcome(await browser.get('/session')), '200')
  for (const _ of [1, 2])
    t.has(await browser.post('/logout?return_to=/bye'), { status: 303, location: `${own.url}/bye` })
  t.equal((await browser.get('/session')).status, 401)
})

t.test(
  "in development mode, the bare cookie name is read and replaced, but an app's own is left alone",
  async (t) => {
    const dev = await startBff({ ...network.settings, FORWARD_TO: app.url })
    t.teardown(() => dev.stop())
    const { account, browser } = await signedIn(dev)
    const name = `atproto-bff-${dev.port}-session`
    const old = Object.assign(new Browser(dev), {
      cookies: new Map([['session', browser.cookies.get(name)]]),
    })
    const headers = await told(old)
    t.same([headers['bff-did'], headers.cookie], [account.did, undefined])
    t.same([...old.cookies.keys()], ['session', name])

    browser.cookies.set('session', 'of-the-app')
    t.has(await told(browser), { 'bff-did': account.did, cookie: 'session=of-the-app' })
    await old.post('/logout')
    t.same([...old.cookies.keys()], [])
    await browser.signIn(account)
    await browser.post('/logout')
    t.equal(browser.cookies.get('session'), 'of-the-app')
  },
)
