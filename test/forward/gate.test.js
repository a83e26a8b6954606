// REQUIRE_SIGN_IN and PUBLIC_PATHS, and what a cache or the next person at a browser can get.
import { mkdirSync, writeFileSync } from 'node:fs'
import Fastify from 'fastify'
import t from 'tap'
import { readConfig } from '../../dist/src/config/config.js'
import plugin from '../../dist/src/index.js'
import { Browser, outcome } from '../support/browser.js'
import { pageWith, startChromium } from '../support/chromium.js'
import { rewriteRecords } from '../support/records.js'
import { freePort, scratch } from '../support/util.js'
import { realWorld } from '../support/world.js'
import { PAGE_LOAD, replying, startApp, vouched } from './app.js'

const app = await startApp(t)
const FRONTEND = 'https://www.bff-suite.net'
const settings = {
  FORWARD_TO: `${app.url},/down=http://127.0.0.1:${await freePort()}`,
  REQUIRE_SIGN_IN: 'true',
  PUBLIC_PATHS: '/,/assets/*,/api/webhook,/welcome',
  FRONTEND_ORIGINS: FRONTEND,
}
const { network, redis, bff, another, signedIn } = await realWorld(t, { settings })
const newPage = await startChromium(t, network)
const stranger = new Browser(bff)
t.afterEach(() => {
  app.handle = undefined
})

t.test('a public path is served as if there were no gate, and nothing else is', async (t) => {
  for (const path of ['/', '/?to=/private', '/assets/a/b%20c.css', '/api/webhook']) {
    t.equal((await stranger.get(path)).json.url, path)
  }
  const odd = [
    '/assets/../x',
    '/assets/%2e%2e/x',
    '/assets/..;/x',
    '/assets//x',
    '/assets/%252e',
    '/assets/a\\b',
  ]
  for (const path of [
    '/private?/',
    '/assets',
    '/Assets/a',
    '/assetsx/a',
    '/api/webhook/',
    '//',
    ...odd,
  ]) {
    t.equal(
      outcome(await stranger.get(path, { 'x-forwarded-uri': '/' })),
      '401 AuthenticationRequired',
      path,
    )
  }
  const sent = { authorization: 'Bearer of-the-app', 'bff-did': 'x', 'x-original-url': '/private' }
  const { headers } = (await stranger.post('/api/webhook', {}, sent)).json
  t.same(
    [headers.authorization, vouched(headers), headers['x-original-url']],
    [sent.authorization, [], undefined],
  )

  const { account, browser } = await signedIn()
  const reply = await browser.get(replying({ 'cache-control': 'public, max-age=9' }))
  t.same(
    [reply.json.headers['bff-did'], reply.headers['cache-control']],
    [account.did, 'public, max-age=9'],
  )
})

t.test('faults in PUBLIC_PATHS', async (t) => {
  const gated = { REQUIRE_SIGN_IN: 'true' }
  t.throws(() => readConfig({ PUBLIC_PATHS: '/' }), /PUBLIC_PATHS: needs REQUIRE_SIGN_IN/)
  for (const PUBLIC_PATHS of ['about', '/a*', '/*.css', '/a/*/b', '/a/../b', '/a?b', '/é']) {
    t.throws(() => readConfig({ ...gated, PUBLIC_PATHS }), /PUBLIC_PATHS: .* is not a plain path/)
  }
  t.ok(readConfig({ ...gated, PUBLIC_PATHS: '/welcome', LOGIN_PAGE_URL: '/welcome' }).loginPageUrl)
  t.same(
    readConfig({ PUBLIC_PATHS: 'x', MAX_FORWARDED: 'x' }, { isEmbedded: true }).publicPaths,
    [],
  )
})

t.test(
  'a preflight from a frontend is forwarded as nobody, and that frontend can read a refusal',
  async (t) => {
    const { browser } = await signedIn()
    const preflight = (origin) => ({ headers: { origin, 'access-control-request-method': 'PUT' } })
    t.same(
      vouched((await browser.send('OPTIONS', '/private', preflight(FRONTEND))).json.headers),
      [],
    )
    t.equal(
      (await stranger.send('OPTIONS', '/private', preflight('https://other.bff-suite.net'))).status,
      403,
    )
    const refused = await stranger.get('/private', { origin: FRONTEND })
    t.same([refused.status, refused.headers['access-control-allow-origin']], [401, FRONTEND])
  },
)

t.test('the sign-in page gives the reason for a sign-in that failed', async (t) => {
  const browser = new Browser(bff)
  const cancelled = await browser.trySignIn(
    await network.createAccount(),
    { return_to: '/private?a=1' },
    'reject',
  )
  const { location } = await browser.get(cancelled.location, PAGE_LOAD)
  t.equal(new URL(location).searchParams.get('return_to'), `${bff.url}/private?a=1`)
  t.match((await browser.get(location, PAGE_LOAD)).text, 'The sign-in was cancelled')
})

t.test(
  'in Chromium, Back shows no private page after a sign-out, and each failure has a way on',
  async (t) => {
    app.handle = ({ headers }, response) =>
      response
        .writeHead(200, { 'content-type': 'text/html', 'last-modified': new Date(0).toUTCString() })
        .end(
          `<h1>${headers['bff-handle'] ?? 'nobody'}</h1><form method=post><button>Send</button></form>`,
        )
    const { account, browser } = await signedIn()
    const page = await pageWith(newPage, browser)
    for (const path of ['/private', '/', '/private-form']) {
      await page.goto(bff.url + path)
      t.equal(await page.textContent('h1'), account.handle)
    }
    await page.evaluate(() => fetch('/logout', { method: 'POST' }).then(() => {}))
    await page.getByRole('button', { name: 'Send' }).click()
    t.equal(
      await page.getByRole('link', { name: 'Sign in' }).getAttribute('href'),
      `${bff.url}/login?return_to=${encodeURIComponent(`${bff.url}/private-form`)}`,
    )
    for (const _ of [1, 2, 3]) {
      await page.goBack()
      t.notMatch(await page.textContent('h1'), account.handle)
    }

    const second = await pageWith(newPage, (await signedIn()).browser)
    await second.goto(`${bff.url}/down/a?b`)
    t.equal(
      await second.getByRole('link', { name: 'Try again' }).getAttribute('href'),
      `${bff.url}/down/a?b`,
    )
  },
)

t.test(
  'a reply that varies by who is there is never shared, and assets stay cacheable',
  async (t) => {
    const { browser } = await signedIn()
    const cachingOf = async (visitor, headers) =>
      (await visitor.get(replying(headers))).headers['cache-control']
    for (const visitor of [browser, stranger]) {
      for (const vary of ['Bff-Did', 'accept, BFF-HANDLE', 'bff-identity,accept']) {
        t.equal(
          await cachingOf(visitor, { vary, 'cache-control': 'public, max-age=60' }),
          'private, no-store',
        )
      }
    }
    t.equal(await cachingOf(browser, { 'content-type': 'text/html' }), 'private, no-store')
    t.equal(await cachingOf(stranger, { 'content-type': 'text/html' }), undefined)
    t.equal(await cachingOf(browser, { 'content-type': 'text/css' }), undefined)
  },
)

t.test('a public path of STATIC_DIR never falls back to a private index.html', async (t) => {
  const STATIC_DIR = scratch()
  mkdirSync(`${STATIC_DIR}/assets`)
  for (const name of ['index.html', 'assets/a.css', 'private.css'])
    writeFileSync(`${STATIC_DIR}/${name}`, name)
  const [own] = await another(t, {
    STATIC_DIR,
    REQUIRE_SIGN_IN: 'true',
    PUBLIC_PATHS: '/assets/*,/about',
  })
  const visitor = new Browser(own)
  t.has(await visitor.get('/assets/a.css'), {
    text: 'assets/a.css',
    headers: { 'cache-control': 'no-cache' },
  })
  for (const path of [
    '/about',
    '/assets/',
    '/assets/missing',
    '/assets/../index.html',
    '/assets/%2e%2e/',
  ]) {
    t.notMatch((await visitor.get(path, PAGE_LOAD)).text, /^index.html$/, path)
  }
  const { browser } = await signedIn(own)
  t.has(await browser.get('/board', PAGE_LOAD), {
    text: 'index.html',
    headers: { 'cache-control': 'private, no-store' },
  })
  t.equal((await browser.get('/private.css')).headers['cache-control'], 'private, no-cache')
})

t.test(
  "the plugin keeps the cookie off an application's public reply, and makes up for it",
  async (t) => {
    const host = Fastify()
    t.teardown(() => host.close())
    await host.register(plugin, { settings: bff.settings })
    host.get('/page', async (request, reply) => {
      await host.atproto.account(request, reply)
      return reply.header('cache-control', request.query.caching).send('page')
    })
    await host.listen({ host: '127.0.0.1', port: 0 })
    const browser = (await signedIn()).browser.at(host.server.address())
    await rewriteRecords(redis, bff, 'session', { lastSeenAt: Date.now() - 2 * 86_400_000 })
    const seen = async (caching) => {
      const { setCookies, headers } = await browser.get(`/page?${new URLSearchParams({ caching })}`)
      return [setCookies.length, headers['cache-control']]
    }
    t.same(await seen('public, max-age=600'), [0, 'public, max-age=600'])
    t.same(await seen('max-age=600'), [1, 'private, max-age=600'])
    t.same(await seen('max-age=600'), [0, 'max-age=600'])
  },
)
