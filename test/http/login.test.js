import t from 'tap'
import { startBff } from '../support/bff.js'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { serverMetadata } from '../support/fake-network.js'
import { startServer } from '../support/server.js'
import { claimsOf, times, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const settings = { CLIENT_NAME: 'Tom & <Jerry>', TOS_URL: 'https://app.bff-suite.net/terms' }
const { network, redis, bff, second, another, signedIn } = await fakeWorld(t, {
  settings,
  instances: 2,
})
const { pds, issuer } = network
const alice = network.createAccount()
const visitor = () => new Browser(bff)
t.beforeEach(() => network.reset())

t.test('metadata and keys come from the settings alone, and cost no key or cookie', async (t) => {
  const headers = {
    host: 'evil.test',
    'x-forwarded-host': 'evil.test',
    'x-forwarded-proto': 'http',
  }
  const replies = await times(100, () => visitor().get('/oauth-client-metadata.json', headers))
  t.has(replies[0].json, {
    client_id: `${bff.url}/oauth-client-metadata.json`,
    redirect_uris: [`${bff.url}/callback`],
    client_name: settings.CLIENT_NAME,
    tos_uri: settings.TOS_URL,
  })
  t.same(
    replies.flatMap((reply) => reply.setCookies),
    [],
  )
  t.same(await redis.dump(), { [`${bff.settings.REDIS_PREFIX}format`]: '1' })
  t.same(
    (await visitor().get('/jwks.json')).json.keys.map((key) => Object.keys(key).sort().join()),
    ['alg,crv,kid,kty,use,x,y'],
  )
})

t.test('reserved and unknown paths get a 404', async (t) => {
  for (const path of ['/bff/x', '/session/x', '/linked/x/y', '/']) {
    t.equal(outcome(await visitor().get(path, { accept: 'text/html' })), '404 NotFound', path)
  }
})

t.test('the page keeps every text as text, and cannot be framed', async (t) => {
  const hostile = encodeURIComponent('"><script>alert(1)</script>')
  const page = await visitor().get(
    `/login?identifier=${hostile}&return_to=/%23${hostile}&login_error=${hostile}`,
  )
  t.match(page.text, 'Sign in to Tom &#38; &#60;Jerry&#62;')
  t.match(page.headers['content-security-policy'], "frame-ancestors 'none'")
  const failed = await visitor().get(`/login?identifier=${hostile}`)
  t.equal(outcome(failed), '400 InvalidIdentifier')
  t.notMatch(page.text + failed.text, '<script>alert')
})

t.test('a link starts a sign-in only for a signed-out browser on our own site', async (t) => {
  const link = `/login?handle=${alice.handle}`
  for (const site of [undefined, 'same-origin'])
    t.match((await visitor().get(link, { 'sec-fetch-site': site })).location, issuer.url)
  const { browser } = await signedIn()
  issuer.reset()
  for (const [who, site] of [
    [visitor(), 'cross-site'],
    [visitor(), 'same-site'],
    [visitor(), 'none'],
    [browser, 'same-origin'],
    [browser, undefined],
  ]) {
    t.match(await who.get(link, { 'sec-fetch-site': site }), {
      status: 200,
      text: `value="${alice.handle}"`,
    })
  }
  await visitor().send('HEAD', link)
  t.same(issuer.calls, [])
  const form = {
    body: `identifier=${alice.handle}`,
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
  }
  t.match((await browser.send('POST', '/login', form)).location, issuer.url)
  t.match((await browser.get(link, { accept: 'application/json' })).json.url, issuer.url)
})

t.test('return_to stays on our origin', async (t) => {
  for (const target of [
    '//x.test',
    '/\\x.test',
    '/\t/x.test',
    'https://x.test',
    `${bff.url}@x.test`,
    'javascript:alert(1)',
    `blob:${bff.url}/1`,
  ]) {
    t.equal(
      outcome(await visitor().start(alice.handle, { return_to: target })),
      '400 InvalidReturnTo',
      target,
    )
  }
  const kept = {
    '/.//x.test': '//x.test',
    '/%09/x.test': '/%09/x.test',
    '/p?u=https://y.test/a': '/p?u=https://y.test/a',
    '/é?login_error=AccessDenied': '/%C3%A9',
  }
  for (const [target, path] of Object.entries(kept))
    t.equal((await visitor().trySignIn(alice, { return_to: target })).location, bff.url + path)
})

t.test('bad input names its cause', async (t) => {
  const cases = [
    [{ identifier: 'alice' }, '400 InvalidIdentifier', /includes its domain/],
    [{ identifier: '' }, '400 InvalidIdentifier', /missing/],
    [{ identifier: 'nobody.bff-suite.net' }, '400 AccountNotFound', /nobody.bff-suite.net/],
    [{ identifier: `did:plc:${'a'.repeat(24)}` }, '400 AccountNotFound', /does not exist/],
    [{ identifier: { a: 1 } }, '400 InvalidRequest', /identifier must be string/],
    [{ prompt: 'please' }, '400 InvalidRequest', /prompt/],
    [{ identifier: 'x'.repeat(20_000) }, '413 PayloadTooLarge', /16384/],
  ]
  for (const [parameters, expected, message] of cases) {
    const reply = await visitor().start(alice.handle, parameters)
    t.match([outcome(reply), reply.json.message], [expected, message])
  }
  t.equal(
    outcome(
      await visitor().send('POST', '/login', {
        body: '{no',
        headers: { accept: 'application/json' },
      }),
    ),
    '400 InvalidRequest',
  )
  for (const query of ['', '?state=x&code=y', '?state=a&state=b'])
    t.equal(loginError(await visitor().get(`/callback${query}`)), 'LoginExpired')
})

t.test('an entryway address, an email address and the button start with no hint', async (t) => {
  const account = network.createAccount()
  for (const parameters of [
    { identifier: issuer.url },
    { identifier: 'a@b.org' },
    { identifier: undefined, service: 'default' },
  ]) {
    const browser = await visitor().signIn(account, parameters)
    t.equal(issuer.to('/oauth/par').at(-1).form.login_hint, undefined)
    t.has((await browser.get('/session')).json, { ...account, pds: pds.url })
  }
  t.notMatch(JSON.stringify(issuer.calls.map((call) => call.form)), 'a@b.org')
})

t.test('a token for another account than the one asked for is refused and revoked', async (t) => {
  network.tokenReply = { sub: network.createAccount().did }
  const browser = visitor()
  t.equal(loginError(await browser.trySignIn(alice)), 'AccountMismatch')
  t.equal(outcome(await browser.get('/session')), '401 AuthenticationRequired')
  await until(() => issuer.to('/oauth/revoke').length === 1)
})

t.test('a server cannot claim an account that is hosted elsewhere', async (t) => {
  const honest = await startServer((call) =>
    call.reply(200, {
      ...serverMetadata(honest.url),
      resource: honest.url,
      authorization_servers: [honest.url],
    }),
  )
  t.teardown(honest.close)
  const victim = network.createAccount({ server: honest.url })
  const browser = visitor()
  t.equal(loginError(await browser.trySignIn(victim, { identifier: issuer.url })), 'IssuerMismatch')
  t.equal(outcome(await browser.get('/session')), '401 AuthenticationRequired')
})

t.test('a token reply that breaks the rules gives no session', async (t) => {
  for (const fault of [
    { token_type: 'Bearer' },
    { scope: 'other' },
    { sub: 'did:key:z' },
    { id_token: 'x' },
    { access_token: 'a\r\nb: c' },
  ]) {
    network.tokenReply = fault
    t.equal(loginError(await visitor().trySignIn(alice)), 'UpstreamFailure', Object.keys(fault)[0])
  }
})

t.test(
  'the session shows the scope that was granted, and a refused scope is surfaced',
  async (t) => {
    network.tokenReply = { scope: 'atproto' }
    t.equal((await (await visitor().signIn(alice)).get('/session')).json.scope, 'atproto')
    t.same(
      pds.calls.filter((call) => call.path.startsWith('/xrpc')),
      [],
      'sign-in calls no method',
    )
    issuer.on('/oauth/par', (call) =>
      call.reply(400, { error: 'invalid_scope', error_description: 'No\n<such>' }),
    )
    t.match((await visitor().start(alice.handle)).json, {
      error: 'UnsupportedServer',
      message: 'invalid_scope: No <such>',
    })
    await until(() =>
      bff.logs().some(({ msg, cause }) => msg === 'sign_in_failed' && cause.includes('No <such>')),
    )
  },
)

t.test('faulty discovery documents are refused, and the error names the step', async (t) => {
  const nested = `{"a":${'['.repeat(5000)}${']'.repeat(5000)}}`
  const faults = [
    [
      (call) => call.reply(200, '<html>'),
      'UnsupportedServer',
      /oauth-protected-resource is not JSON/,
    ],
    [
      (call) => call.reply(404),
      'UnsupportedServer',
      /oauth-protected-resource answered with status 404/,
    ],
    [(call) => call.reply(302, '', { location: issuer.url }), 'UnsupportedServer', /status 302/],
    [(call) => call.reply(503), 'UpstreamFailure', /status 503/],
    [(call) => call.reply(200, nested), 'UnsupportedServer', /nested more than 32/],
    [(call) => call.reply(200, ' '.repeat(300_000)), 'UpstreamFailure', /over 256 KiB/],
    [
      (call) => call.reply(200, { resource: issuer.url, authorization_servers: [issuer.url] }),
      'UnsupportedServer',
      /another server/,
    ],
    [
      (call) =>
        call.reply(200, { resource: pds.url, authorization_servers: [issuer.url, pds.url] }),
      'UnsupportedServer',
      /authorization_servers/,
    ],
    [({ res }) => res.write('{'), 'UpstreamTimeout', /did not answer within 5 s/],
  ]
  for (const [fault, error, message] of faults) {
    pds.intercept = fault
    t.match((await visitor().start(alice.handle)).json, { error, message })
  }
  pds.reset()
  for (const fault of [
    { issuer: pds.url },
    { protected_resources: [issuer.url] },
    { authorization_endpoint: 'javascript:1' },
    { code_challenge_methods_supported: ['plain'] },
    { require_pushed_authorization_requests: false },
  ]) {
    network.metadata = fault
    t.match((await visitor().start(alice.handle)).json, {
      error: 'UnsupportedServer',
      message: Object.keys(fault)[0],
    })
  }
})

t.test('nothing that a stranger names can steer us to a private address', async (t) => {
  const inner = await startServer((call) => call.reply(200))
  t.teardown(inner.close)
  network.dns.a['inner.bff-suite.net'] = ['127.0.0.1']
  const hosts = [
    '127.0.0.1',
    '2130706433',
    '[::ffff:127.0.0.1]',
    'inner.bff-suite.net',
    'x.localhost',
  ]
  for (const server of hosts.flatMap((host) => [
    `http://${host}:${inner.port}`,
    `https://${host}:${inner.port}`,
  ])) {
    t.equal(
      outcome(await visitor().start(network.createAccount({ server }).handle)),
      '400 ForbiddenHost',
      server,
    )
  }
  network.metadata = { pushed_authorization_request_endpoint: `http://127.0.0.1:${inner.port}/par` }
  t.equal(outcome(await visitor().start(alice.handle)), '400 ForbiddenHost')
  t.equal(inner.connections, 0)
})

t.test('a name that is only an alias, with no address, is an error and no crash', async (t) => {
  network.dns.aliases.push('alias.bff-suite.net')
  t.match((await visitor().start('https://alias.bff-suite.net')).json, {
    error: 'UpstreamFailure',
    message: 'ENODATA',
  })
  t.equal(outcome(await visitor().get('/readyz')), '200')
})

t.test(
  'a refresh reply that leaves out details keeps its tokens, and one for another account ends the session',
  async (t) => {
    const { browser } = await signedIn()
    network.tokenReply = { scope: undefined, sub: undefined, token_type: undefined, id_token: 'x' }
    for (const _ of [1, 2])
      t.equal((await browser.post('/session/refresh')).json.scope, 'atproto transition:generic')
    network.tokenReply = { sub: alice.did }
    t.equal(outcome(await browser.post('/session/refresh')), '401 SessionEnded')
  },
)

t.test('of two tabs that add an account at once, the loser drops nobody', async (t) => {
  const { browser } = await signedIn()
  const callbacks = await times(2, () => browser.authorize(network.createAccount(), { add: true }))
  const late = browser.copy()
  await browser.get(callbacks[0])
  const reply = await late.get(callbacks[1])
  t.same(
    [loginError(reply), reply.setCookies, (await browser.get('/session')).json.accounts.length],
    ['LoginExpired', [], 2],
  )
})

t.test(
  'no code or refresh token is sent without a nonce, even by an instance that has seen none',
  async (t) => {
    const browser = visitor()
    await browser.at(second).get(await browser.authorize(alice))
    await bff.restart()
    t.equal(outcome(await browser.post('/session/refresh')), '200')
    t.same(
      issuer.to('/oauth/token').map((call) => claimsOf(call.headers.dpop).nonce),
      ['issuer-1', 'issuer-1'],
    )
  },
)

t.test("a server's clock may be 5 s behind or ahead", async (t) => {
  for (const skew of [-5, 5]) {
    network.skew = skew
    const { browser } = await signedIn()
    t.same(
      [outcome(await browser.post('/session/refresh')), outcome(await browser.whoAmI())],
      ['200', '200'],
    )
  }
})

t.test('sign-out needs no body, and no help from the server', async (t) => {
  for (const fault of [() => {}, (call) => call.reply(401, { error: 'invalid_client' })]) {
    const { browser } = await signedIn()
    const before = browser.copy()
    issuer.on('/oauth/revoke', fault)
    const reply = await browser.send('POST', '/logout', {
      headers: { 'content-type': 'application/json' },
    })
    t.match(reply, {
      status: 204,
      setCookies: [/^__Host-Http-session=; Max-Age=0; Path=\/; HttpOnly; Secure/],
    })
    t.equal(outcome(await before.whoAmI()), '401 AuthenticationRequired')
    t.same(
      [outcome(await before.post('/logout')), outcome(await browser.post('/logout'))],
      ['204', '204'],
    )
  }
})

t.test(
  'development mode needs no key and no Redis, and moves a sign-in off localhost',
  async (t) => {
    const local = await startBff(network.settings)
    t.teardown(() => local.stop())
    const browser = new Browser(local)
    const host = { host: `localhost:${local.port}` }
    t.equal((await browser.get('/a?b', host)).location, `${local.url}/a?b`)
    const moved = await browser.get(`/login?identifier=${alice.handle}`, host)
    t.match(moved.location, `${local.url}/login?`)
    const started = await browser.get(moved.location, host)
    const callback = await browser.get(await approve(started.location))
    t.match(callback.setCookies, [
      /^atproto-bff-\d+-session=[^;]+; Max-Age=34560000; Path=\/; HttpOnly; SameSite=Lax$/,
    ])
    t.equal((await browser.whoAmI()).json.did, alice.did)
    t.match(issuer.to('/oauth/par').at(-1).form, {
      client_id: /^http:\/\/localhost\?redirect_uri=/,
      client_assertion: undefined,
    })
  },
)

t.test('a server that uses no nonce is asked for one only once', async (t) => {
  const { issuer } = network
  const [own] = await another(t)
  // The fake wants its nonce in every proof, and this is what a proof without one has.
  const { nonces } = network
  network.nonces = { ...nonces, issuer: undefined }
  t.teardown(() => Object.assign(network, { nonces }))
  issuer.intercept = (call, next) => {
    call.res.setHeader = () => {}
    return next()
  }
  const browser = await new Browser(own).signIn(network.createAccount())
  await own.restart()
  issuer.calls = []
  for (const _ of [1, 2, 3]) t.equal(outcome(await browser.post('/session/refresh')), '200')
  t.equal(issuer.to('/oauth/par').length, 1)
})
