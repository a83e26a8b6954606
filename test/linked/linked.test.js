import t from 'tap'
import { randomId } from '../../dist/src/lib/ids.js'
import { NODE_24 } from '../support/bff.js'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { startProvider } from '../support/fake-provider.js'
import { startServer } from '../support/server.js'
import { freePort, isListening, ROOT, sleep, startProcess, times, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const [github, google] = [await startProvider(t, 'github'), await startProvider(t, 'google')]
const clients = {
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
  GOOGLE_CLIENT_ID: 'id',
  GOOGLE_CLIENT_SECRET: 'client-secret',
}
const settings = {
  ...clients,
  GITHUB_URL: github.url,
  GITHUB_SCOPE: 'read:user gist',
  GOOGLE_ISSUER: google.url,
  GOOGLE_API_URL: google.url,
  MASTODON_SCOPE: 'read write',
}
const { network, redis, bff, second, signedIn, another } = await fakeWorld(t, {
  settings,
  instances: 2,
})

const start = (browser, provider, body = {}) =>
  browser.post(`/linked/${provider}/login`, body, { accept: 'application/json' })
const callbackFor = async (...given) => approve((await start(...given)).json.url)
const link = async (browser, ...given) => browser.get(await callbackFor(browser, ...given))
const linked = async (browser) => (await browser.get('/session')).json.linked

t.test('GitHub and Google, against emulate', async (t) => {
  const [ports, INTERNAL_PORT, INTERNAL_KEYS] = [
    await times(2, freePort),
    await freePort(),
    randomId(),
  ]
  const emulate = startProcess(NODE_24, [`${ROOT}test/network/emulate.js`, ...ports])
  t.teardown(() => emulate.stop('SIGKILL'))
  const [hub, goo] = ports.map((port) => `http://localhost:${port}`)
  const [own] = await another(t, {
    ...clients,
    GITHUB_URL: hub,
    GITHUB_API_URL: hub,
    GOOGLE_ISSUER: goo,
    GOOGLE_API_URL: goo,
    INTERNAL_PORT,
    INTERNAL_KEYS,
  })
  await until(() => isListening(ports[1]))
  const { account, browser } = await signedIn(own)
  for (const [provider, path, who] of [
    ['github', '/login/oauth/callback', { login: 'octocat' }],
    ['google', '/o/oauth2/v2/auth/callback', { email: 'person@bff-suite.net' }],
  ]) {
    const { origin, searchParams } = new URL(
      (await start(browser, provider, { return_to: '/settings' })).json.url,
    )
    const chosen = await fetch(origin + path, {
      method: 'POST',
      redirect: 'manual',
      body: new URLSearchParams({ ...Object.fromEntries(searchParams), ...who }),
    })
    t.equal((await browser.get(chosen.headers.get('location'))).location, `${own.url}/settings`)
  }
  t.match(await linked(browser), [
    { provider: 'github', name: 'octocat', server: hub, status: 'active' },
    { provider: 'google', name: 'person@bff-suite.net' },
  ])
  t.equal(
    (await browser.get('/linked/google/api/oauth2/v2/userinfo')).json.email,
    'person@bff-suite.net',
  )

  for (const name of ['one', 'two'])
    t.equal((await browser.post('/linked/github/api/user/repos', { name })).status, 201)
  const first = await browser.get('/linked/github/api/user/repos?per_page=1')
  const next = await browser.get(/<([^>]+)>; rel="next"/.exec(first.headers.link)[1])
  t.same([first.json[0].name, next.json[0].name].sort(), ['one', 'two'])
  const backend = await new Browser({ port: INTERNAL_PORT }).get(
    '/linked/github/api/user/repos?per_page=1',
    {
      authorization: `Bearer ${INTERNAL_KEYS}`,
      'bff-account': account.did,
    },
  )
  t.match(backend, { status: 200, headers: { link: /^<\/linked\/github\/api\/user\/repos/ } })
  t.equal(
    outcome(await start(browser, 'mastodon')),
    '404 NotFound',
    'a provider that is not configured has no routes',
  )
})

for (const [provider, fake] of Object.entries({ github, google })) {
  t.test(
    `${provider}: one refresh among many calls, an outage, a dead link, and revocation`,
    async (t) => {
      const { account, browser } = await signedIn()
      const call = (at = bff) => browser.at(at).get(`/linked/${provider}/api/thing`)
      const refreshes = () => fake.server.calls.filter(({ form }) => form?.refresh_token).length
      fake.life = 1
      await link(browser, provider)
      t.match(
        await linked(await new Browser(bff).signIn(account)),
        [{ provider, id: '1', scope: provider === 'github' ? 'read:user gist' : 'openid email' }],
        'on every device',
      )
      fake.life = 3600
      await sleep(1100)
      fake.server.on('token', (one) => one.reply(503))
      t.equal(outcome(await call()), '502 UpstreamFailure')
      fake.server.reset()
      t.same(
        [
          new Set((await times(20, (index) => call(index % 2 ? bff : second))).map(outcome)),
          refreshes(),
        ],
        [new Set(['200']), 1],
      )
      fake.grants.at(-1).access_token = 'expired early'
      t.same([outcome(await call()), refreshes()], ['200', 2])

      fake.grants.at(-1).isOver = true
      t.same(
        [outcome(await call()), outcome(await call(second)), refreshes()],
        ['409 LinkEnded', '409 LinkEnded', 3],
      )
      t.same(
        [(await linked(browser))[0].status, outcome(await browser.whoAmI())],
        ['revoked', '200'],
      )
      await link(browser, provider)
      t.equal(outcome(await call()), '200')
      t.equal(outcome(await browser.send('DELETE', `/linked/${provider}`)), '204')
      t.same(
        [await until(() => fake.revoked.length), outcome(await call()), await linked(browser)],
        [1, '404 NotLinked', []],
      )
    },
  )
}

for (const isOld of [true, false]) {
  t.test(
    `a Mastodon ${isOld ? 'before' : 'from'} 4.3: one registration, and another once it is refused`,
    async (t) => {
      const mastodon = await startProvider(t, 'mastodon', { isOld })
      const [{ browser }, { browser: other }] = [await signedIn(), await signedIn(second)]
      for (const one of [browser, other, browser])
        t.equal(
          (await link(one, 'mastodon', { server: `${mastodon.url}/@me` })).location,
          `${bff.url}/`,
        )
      t.same([mastodon.server.to('/api/v1/apps').length, mastodon.revoked], [1, []])
      t.equal(
        (await browser.send('PUT', '/linked/mastodon/api/api/v1/statuses/1', { json: {} })).json
          .acct,
        'user1',
      )

      mastodon.server.on('/admin', (call) => call.reply(401, { error: 'its own' }))
      t.equal(
        outcome(await browser.get('/linked/mastodon/api/admin')),
        '401',
        "one path's 401 does not end the link",
      )
      mastodon.grants.at(-1).isOver = true
      t.equal(outcome(await browser.get('/linked/mastodon/api/api/v1/x')), '409 LinkEnded')
      await other.send('DELETE', '/linked/mastodon')
      await until(() => mastodon.revoked.length === 1)

      mastodon.clients.clear()
      await link(browser, 'mastodon', { server: mastodon.url })
      t.same(
        [mastodon.server.to('/api/v1/apps').length, (await linked(browser))[0].status],
        [2, 'active'],
      )
    },
  )
}

t.test('a hostile Mastodon cannot obtain a code meant for an honest one', async (t) => {
  const [honest, hostile] = [
    await startProvider(t, 'mastodon', { isOld: true }),
    await startProvider(t, 'mastodon'),
  ]
  const { browser } = await signedIn()
  const genuine = new URL((await start(browser, 'mastodon', { server: honest.url })).json.url)
  // It sends the person on to the honest server, as our registered app there but with the state of
  // its own attempt.
  hostile.server.on('/oauth/authorize', (call) => {
    genuine.searchParams.set('state', call.query.get('state'))
    call.reply(302, '', { location: genuine.href })
  })
  const callback = await approve(await callbackFor(browser, 'mastodon', { server: hostile.url }))
  t.equal(loginError(await browser.get(callback)), 'IssuerMismatch')
  t.same([hostile.server.to('/oauth/token'), await linked(browser)], [[], []])
})

t.test('Mastodon servers pass the address guard, and registrations are capped', async (t) => {
  const inner = await startServer((call) => call.reply(200))
  t.teardown(inner.close)
  network.dns.a['inner.bff-suite.net'] = ['127.0.0.1']
  const { browser } = await signedIn()
  for (const server of [`http://127.0.0.1:${inner.port}`, '@me@inner.bff-suite.net'])
    t.equal(outcome(await start(browser, 'mastodon', { server })), '400 ForbiddenHost')
  t.same([outcome(await start(browser, 'mastodon')), inner.connections], ['400 InvalidRequest', 0])
  t.equal(
    loginError(await browser.post('/linked/mastodon/login', { server: '' })),
    'InvalidRequest',
  )
  const outcomes = []
  for (let index = 0; index < 10; index++)
    outcomes.push(
      outcome(await start(browser, 'mastodon', { server: `absent${index}.bff-suite.net` })),
    )
  t.same(outcomes.slice(-2), ['502 UpstreamFailure', '429 RateLimitExceeded'])
})

t.test('an attempt is tied to its browser and its account', async (t) => {
  const [{ account, browser }, { browser: victim }] = [await signedIn(), await signedIn()]
  t.equal(outcome(await start(new Browser(bff), 'github')), '401 AuthenticationRequired')
  t.equal(
    outcome(await browser.post('/linked/github/login', {}, { origin: 'https://x.test' })),
    '403 CrossOriginRequest',
  )
  const [first, later, foreign] = await times(3, () => callbackFor(browser, 'github'))
  t.equal(loginError(await victim.get(first)), 'LoginExpired')
  t.equal(loginError(await browser.get(foreign.replace('/github/', '/google/'))), 'IssuerMismatch')

  await browser.signIn(network.createAccount(), { add: true })
  t.equal(loginError(await browser.get(first)), null)
  t.same(
    [
      await linked(browser),
      (await browser.get('/session', { 'bff-account': account.did })).json.linked.length,
    ],
    [[], 1],
    'not the account now active',
  )
  await browser.post('/logout', { did: account.did })
  t.equal(loginError(await browser.get(later)), 'AccountMismatch')
})

t.test('no path, encoding or redirect takes a token elsewhere', async (t) => {
  const elsewhere = await startServer((call) => call.reply(200))
  t.teardown(elsewhere.close)
  const { browser } = await signedIn()
  await link(browser, 'github')
  t.teardown(github.server.reset)
  const host = `localhost:${elsewhere.port}`
  github.server.reset()
  for (const path of [
    `/${host}/x`,
    `%2f${host}`,
    `\\${host}`,
    '../x',
    'a/%2e%2E/%2e%2e/x',
    '..%2fx',
    '%252e%252e/x',
    '..;/x',
    'a#b',
    '%c0%ae%c0%ae/x',
    '%%32%65%%32%65/x',
    '%u002e%u002e/x',
  ]) {
    t.equal(outcome(await browser.get(`/linked/github/api/${path}`)), '400 InvalidRequest', path)
  }
  for (const path of [`@${host}`, `http://${host}/`, 'repos/a%2Fb'])
    await browser.get(`/linked/github/api/${path}`, { host })
  t.same(
    github.server.calls.map(({ req }) => req.url),
    [`/api/v3/@${host}`, `/api/v3/http://${host}/`, '/api/v3/repos/a%2Fb'],
  )
  t.notOk(github.server.calls[0].headers.cookie)

  github.server.intercept = (call) => call.reply(302, '', { location: elsewhere.url })
  t.equal(outcome(await browser.get('/linked/github/api/x')), '502 UpstreamFailure')
  const pages = `<${elsewhere.url}/x>; rel="prev", <${github.url}/api/v3/x?a=1,2>; rel="next", <${github.url}/api/v3.evil>; rel="last"`
  github.server.intercept = (call) => call.reply(200, {}, { link: pages })
  t.match((await browser.get('/linked/github/api/x')).headers, {
    link: new RegExp(`^<${bff.url}/linked/github/api/x\\?a=1,2>; rel="next"$`),
    'content-security-policy': /sandbox/,
  })
  t.equal(elsewhere.connections, 0)
  t.notMatch(
    JSON.stringify([browser.seen, await redis.dump()]) + bff.output() + second.output(),
    /access-|refresh-|client-secret/,
  )
})

t.test(
  'a Location under the API root points at us, and no other reaches the browser',
  async (t) => {
    const { browser } = await signedIn()
    await link(browser, 'github')
    t.teardown(github.server.reset)
    const [root, ours] = [`${github.url}/api/v3`, `${bff.url}/linked/github/api`]
    for (const [status, location, expected] of [
      [301, `${root}/repositories/1?a=b`, ['301', `${ours}/repositories/1?a=b`]],
      [307, '/api/v3/repositories/1', ['307', `${ours}/repositories/1`]],
      [302, 'new', ['302', `${ours}/repos/me/new`]],
      [201, `${root}/gists/1`, ['201', `${ours}/gists/1`]],
      [201, `${github.url}/login`, ['201', undefined]],
      ...[
        `${root}/../x`,
        `${root}/%2e%2e/x`,
        `${root}.evil/x`,
        '//localhost:1/api/v3/x',
        [`${root}/a`, '/b'],
      ].map((elsewhere) => [308, elsewhere, ['502 UpstreamFailure', undefined]]),
      [302, undefined, ['502 UpstreamFailure', undefined]],
    ]) {
      github.server.reset()
      github.server.intercept = (call) => call.reply(status, '', location && { location })
      const reply = await browser.get('/linked/github/api/repos/me/old')
      t.same(
        [outcome(reply), reply.location, github.server.calls.length],
        [...expected, 1],
        `${status} ${location}`,
      )
    }
  },
)

t.test("Google's resumable uploads, and a download by range", async (t) => {
  const { browser } = await signedIn()
  await link(browser, 'google')
  t.teardown(google.server.reset)
  async function exchange(method, path, headers, status, answered) {
    google.server.intercept = (call) => call.reply(status, '', answered)
    const reply = await browser.send(method, path, { headers })
    t.has(google.server.calls.at(-1).headers, headers)
    t.equal(reply.status, status)
    return reply.headers
  }
  const [ours, session] = [`${bff.url}/linked/google/api`, '/upload/files?upload_id=1']
  const wish = {
    'x-upload-content-type': 'video/webm',
    'x-upload-content-length': '9',
    'x-goog-upload-command': 'start',
  }
  const addresses = (root) => ({ location: root + session, 'x-goog-upload-url': root + session })
  t.has(
    await exchange('POST', `${ours}/upload/files`, wish, 200, addresses(google.url)),
    addresses(ours),
  )
  const received = { range: 'bytes=0-3' }
  t.has(
    await exchange('PUT', ours + session, { 'content-range': 'bytes */9' }, 308, received),
    received,
  )
  const part = { 'content-range': 'bytes 0-3/9', 'accept-ranges': 'bytes' }
  t.has(
    await exchange('GET', `${ours}/files/1`, { range: 'bytes=0-3', 'if-range': '"a"' }, 206, part),
    part,
  )
})

t.test(
  'linking the same user again revokes the old token at GitHub, and not the grant at Google',
  async (t) => {
    const { browser } = await signedIn()
    for (const provider of ['google', 'google', 'github', 'github']) await link(browser, provider)
    await until(() => github.grants.at(-2).isOver)
    t.notOk(google.grants.at(-2).isOver)

    github.server.on('/user', (call) => call.reply(503))
    t.equal(loginError(await link(browser, 'github')), 'UpstreamFailure')
    github.server.reset()
    await until(() => github.grants.at(-1).isOver)
    t.equal(
      outcome(await browser.get('/linked/github/api/x')),
      '200',
      'a failed attempt revokes only its own token',
    )
  },
)

t.test('a Mastodon address whose domain only points at the server', async (t) => {
  const mastodon = await startProvider(t, 'mastodon')
  const domain = await startServer((call) => call.reply(404))
  t.teardown(domain.close)
  const { browser } = await signedIn()
  const redirectTo = (origin) => (call) => call.reply(301, '', { location: origin + call.req.url })
  const template = `<XRD><Link rel="lrdd" template="${mastodon.url}/.well-known/webfinger?resource={uri}"/></XRD>`
  for (const [path, answer] of [
    ['webfinger', redirectTo(mastodon.url)],
    ['host-meta', redirectTo(mastodon.url)],
    [
      'webfinger',
      (call) => call.reply(200, { links: [{ rel: 'self', href: `${mastodon.url}/users/me` }] }),
    ],
    ['host-meta', (call) => call.reply(200, template)],
  ]) {
    domain.on(path, answer)
    t.equal(loginError(await link(browser, 'mastodon', { server: `${domain.url}/@me` })), null)
    t.match(await linked(browser), [{ server: mastodon.url }])
  }
  t.equal(domain.calls[0].query.get('resource'), `acct:me@localhost:${domain.port}`)
  t.same(domain.to('/api/v1/apps'), [])
  for (const [answer, expected] of [
    [redirectTo(`http://127.0.0.1:${mastodon.server.port}`), /ForbiddenHost/],
    [
      (call) =>
        call.reply(200, { links: [{ rel: 'self', href: `https://127.0.0.1:${domain.port}/me` }] }),
      /ForbiddenHost/,
    ],
    [redirectTo(domain.url), /UnsupportedServer/],
    [(call) => call.reply(200, '<html>'), /UnsupportedServer/],
  ]) {
    domain.on('webfinger', answer)
    t.match(outcome(await start(browser, 'mastodon', { server: domain.url })), expected)
  }
})

t.test('everything stored for links expires', async (t) => {
  const keys = (await redis.call('keys', '*')).filter((key) =>
    /:(link|link-attempt|registration|index:registrations):/.test(key),
  )
  t.equal(new Set(keys.map((key) => key.split(':')[1])).size, 4)
  t.same(
    (await Promise.all(keys.map((key) => redis.call('ttl', key)))).filter(
      (ttl) => ttl < 0 || ttl > 90 * 86_400,
    ),
    [],
  )
})
