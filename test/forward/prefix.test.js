// ROUTE_PREFIX and Bff-Identity where they meet the other features.
import Fastify from 'fastify'
import t from 'tap'
import atprotoBff from '../../dist/src/index.js'
import { production } from '../support/bff.js'
import { approve, Browser, outcome } from '../support/browser.js'
import { startProvider } from '../support/fake-provider.js'
import { until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'
import { startApp } from './app.js'

const FRONTEND = 'https://front.bff-suite.net'
const app = await startApp(t)
const [github, google, mastodon] = await Promise.all(
  ['github', 'google', 'mastodon'].map((kind) => startProvider(t, kind)),
)
const settings = {
  ROUTE_PREFIX: '/auth',
  FORWARD_TO: app.url,
  FRONTEND_ORIGINS: FRONTEND,
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
  GITHUB_URL: github.url,
  GOOGLE_CLIENT_ID: 'id',
  GOOGLE_CLIENT_SECRET: 'client-secret',
  GOOGLE_ISSUER: google.url,
  GOOGLE_API_URL: google.url,
  MASTODON_SCOPE: 'read',
}
const { network, redis, bff } = await fakeWorld(t, { settings })
const account = await network.createAccount()

/** Goes through a sign-in or a linking, and gives the callback's address. */
async function pass(browser, path, body) {
  const callback = await approve(
    (await browser.post(path, body, { accept: 'application/json' })).json.url,
  )
  await browser.get(callback)
  return callback
}
const browser = new Browser(bff)
await pass(browser, '/auth/login', { identifier: account.handle })

t.test(
  'we answer the preflights under the prefix, and the app those of the freed paths',
  async (t) => {
    const ask = (path, origin = FRONTEND) => browser.send('OPTIONS', path, { headers: { origin } })
    for (const path of [
      '/login',
      '/logout',
      '/session',
      '/session/switch',
      '/linked/github',
      '/linked/github/api/x',
    ]) {
      t.has(
        await ask(`/auth${path}`),
        { status: 204, headers: { 'access-control-allow-origin': FRONTEND } },
        path,
      )
      t.equal(
        outcome(await ask(`/auth${path}`, 'https://other.bff-suite.net')),
        '403 CrossOriginRequest',
      )
      const freed = await ask(path)
      t.same([freed.json.url, freed.headers['access-control-allow-origin']], [path, undefined])
    }
    t.equal(outcome(await ask('/xrpc/net.suite.method')), '204')
  },
)

t.test('linking, and the addresses in replies, are under the prefix', async (t) => {
  for (const provider of ['github', 'google', 'mastodon']) {
    const callback = await pass(browser, `/auth/linked/${provider}/login`, { server: mastodon.url })
    t.match(callback, `${bff.url}/auth/linked/${provider}/callback`)
    t.equal(outcome(await browser.get(`/auth/linked/${provider}/api/%ff`)), '200')
  }
  const next = `${mastodon.url}/items?page=2`
  mastodon.server.on('/items', (call) =>
    call.reply(201, {}, { link: `<${next}>; rel="next"`, location: next }),
  )
  const ours = `${bff.url}/auth/linked/mastodon/api/items?page=2`
  t.has((await browser.get('/auth/linked/mastodon/api/items')).headers, {
    link: `<${ours}>; rel="next"`,
    location: ours,
  })
})

t.test(
  'a Mastodon link keeps its registration through a change of prefix, and a new link gets another',
  async (t) => {
    await bff.restart({ ROUTE_PREFIX: '/id', RATE_LIMIT_XRPC: '3' })
    t.equal((await browser.get('/id/linked/mastodon/api/me')).json.acct, 'user1')
    await browser.send('DELETE', '/id/linked/mastodon')
    await until(() => mastodon.revoked.length === 1)
    t.equal(mastodon.server.to('/oauth/revoke')[0].form.client_id, [...mastodon.clients.keys()][1])
    t.match(
      await pass(browser, '/id/linked/mastodon/login', { server: mastodon.url }),
      `${bff.url}/id/linked/`,
    )
    t.equal(mastodon.server.to('/api/v1/apps').length, 2)
  },
)

t.test(
  "an identity opens the linked APIs but not the links, and shares its session's rate limit",
  async (t) => {
    const [visitor, backend] = [new Browser(bff), new Browser(bff)]
    await pass(visitor, '/id/login', { identifier: account.handle })
    const headers = { 'bff-identity': (await visitor.get('/')).json.headers['bff-identity'] }
    t.equal((await backend.send('DELETE', '/id/linked/github', { headers })).status, 401)
    t.equal(
      (
        await backend.post(
          '/id/linked/github/login',
          {},
          { ...headers, accept: 'application/json' },
        )
      ).status,
      401,
    )
    t.equal((await backend.get('/id/linked/github/api/user', headers)).json.login, 'user1')
    t.notOk('bff-identity' in github.server.calls.at(-1).headers)
    t.same(
      [outcome(await backend.whoAmI(headers)), outcome(await visitor.whoAmI())],
      ['200', '200'],
    )
    for (const path of ['/id/linked/github/api/user', '/xrpc/com.atproto.server.getSession']) {
      t.equal(outcome(await backend.get(path, headers)), '429 RateLimitExceeded')
    }
    t.equal((await visitor.get('/')).json.headers['bff-did'], account.did, 'pages are not limited')
    await visitor.post('/id/logout')
    t.equal((await backend.get('/id/linked/github/api/user', headers)).status, 401)
  },
)

t.test("in the plugin, the freed paths are the host's", async (t) => {
  const own = { ...network.settings, ...production(redis), ROUTE_PREFIX: '/auth' }
  const host = Fastify()
  t.teardown(() => host.close())
  await host.register(atprotoBff, { settings: own })
  for (const path of ['/login', '/session', '/session/x', '/linked/x']) {
    host.get(path, async (request, reply) => ({
      ofTheHost: (await host.atproto.account(request, reply))?.did,
    }))
  }
  await host.listen({ host: '127.0.0.1', port: 0 })
  const { port } = host.server.address()
  network.hosts.set(new URL(own.PUBLIC_URL).host, () => port)
  const visitor = new Browser({ port, url: own.PUBLIC_URL })
  t.match(
    await pass(visitor, '/auth/login', { identifier: account.handle }),
    `${own.PUBLIC_URL}/auth/callback?`,
  )
  t.same((await visitor.get('/session')).json, { ofTheHost: account.did })
  t.equal((await visitor.get('/auth/session')).json.did, account.did)
  t.equal(outcome(await visitor.post('/auth/logout')), '204')
  t.same((await visitor.get('/login')).json, {})
})
