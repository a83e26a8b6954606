// The provider's rules, and what would let someone in. products.test.js has real clients.
import { hash } from 'node:crypto'
import { createLocalJWKSet, jwtVerify } from 'jose'
import t from 'tap'
import { readConfig } from '../../dist/src/config/config.js'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { stage } from '../accounts/stage.js'
import { startApp } from '../forward/app.js'
import { cli } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { randomDid } from '../support/fake-network.js'
import { startNetwork } from '../support/network.js'
import { startRedis } from '../support/redis.js'
import { claimsOf, times, until } from '../support/util.js'
import { answerIn, encode, FORM, Product, userInfo, VISIT, viaSignInPage } from './product.js'

const [network, redis, app] = await Promise.all([startNetwork(), startRedis(), startApp(t)])
t.teardown(() => Promise.all([network.close(), redis.stop()]))
const [wiki, forum, staff] = ['wiki', 'forum', 'staff'].map((id) => new Product(id))
const NATIVE = 'com.example.app:/signed-in'
const FRONTEND = 'https://front.bff-suite.net'
const settings = {
  FRONTEND_ORIGINS: FRONTEND,
  OIDC_CLIENTS: 'wiki,forum,staff',
  ...wiki.settings(),
  ...forum.settings({ USERNAME: 'handle', EMAIL: 'none' }),
  ...staff.settings({ ACCOUNTS: randomDid() }),
  FORWARD_TO: app.url,
  NATIVE_REDIRECT_URIS: NATIVE,
}
const onRedis = await stage(t, { network, redis }, 'redis', settings)
const { a, b, backend, signedIn } = onRedis
const issuer = `${a.url}/bff/oidc`
const person = await signedIn()
const errorOf = (reply) => `${reply.status} ${reply.json.error}`
const keysAt = async (bff) => (await new Browser(bff).get('/bff/oidc/jwks.json')).json

for (const store of ['redis', 'folder']) {
  t.test(
    `on ${store}, two instances agree on a key, and a code sent eight times at once works once`,
    async (t) => {
      const { a, b, signedIn } =
        store === 'redis' ? onRedis : await stage(t, { network, redis }, store, settings)
      const [keys, keysAtB] = await Promise.all([a, b].map(keysAt))
      t.same(keysAtB, keys)
      t.same(Object.keys(keys.keys[0]).sort(), ['alg', 'e', 'kid', 'kty', 'n', 'use'])
      const { account, did, browser } = await signedIn()
      const { code, ...rest } = answerIn(await wiki.authorize(browser))
      t.same(rest, { from: 'bff', state: '{"a":"b c"}', iss: `${a.url}/bff/oidc` })
      const replies = await times(8, (index) => wiki.redeem(index % 2 ? a : b, code))
      t.same(replies.map(errorOf).sort(), ['200 undefined', ...Array(7).fill('400 invalid_grant')])

      const { json: tokens, headers } = replies.find(({ status }) => status === 200)
      t.has(
        { ...tokens, ...headers },
        { token_type: 'Bearer', expires_in: 3600, 'cache-control': 'no-store' },
      )
      const { payload } = await jwtVerify(tokens.id_token, createLocalJWKSet(keys), {
        issuer: rest.iss,
        audience: 'wiki',
      })
      const digest = hash('sha256', did, 'hex')
      const claims = {
        sub: did,
        preferred_username: `at-${digest.slice(0, 24)}`,
        name: account.handle,
        handle: account.handle,
        email: `${digest.slice(0, 32)}@atproto.invalid`,
        email_verified: true,
      }
      t.has(payload, { ...claims, nonce: 'n', exp: payload.iat + 3600 })
      // A code that came twice may have lost its access token.
      const { access_token } = await wiki.signIn(browser)
      t.same((await userInfo(b, access_token)).json, claims)
      await browser.post('/logout', {})
      t.has(await userInfo(b, access_token), {
        status: 401,
        headers: { 'www-authenticate': 'Bearer error="invalid_token"' },
      })
    },
  )
}

t.test('a request that lacks a part, or has the secret twice, is an invalid_request', async (t) => {
  const { browser } = await signedIn()
  const code = await wiki.code(browser)
  for (const changes of [
    { grant_type: undefined },
    { code: undefined },
    { client_secret: wiki.secret },
  ]) {
    t.equal(errorOf(await wiki.redeem(a, code, changes)), '400 invalid_request')
  }
  t.equal((await wiki.redeem(a, code)).status, 200, 'none of them spent the code')
  const answer = answerIn(await wiki.authorize(browser, { response_type: undefined }))
  t.has(answer, { error: 'invalid_request' })
})

t.test('a bad client or address gets a page and a log line, and never a redirect', async (t) => {
  const odd = [
    `${wiki.redirectUri}x`,
    forum.redirectUri,
    'https://wiki.bff-suite.net@other.test/callback',
    undefined,
    [wiki.redirectUri, wiki.redirectUri],
  ]
  for (const changes of [
    { client_id: 'other' },
    { client_id: undefined },
    ...odd.map((redirect_uri) => ({ redirect_uri })),
  ]) {
    const reply = await wiki.authorize(person.browser, { ...changes, prompt: 'none' })
    t.same(
      [reply.status, reply.location, reply.headers['content-type']],
      [400, undefined, 'text/html; charset=utf-8'],
    )
  }
  t.ok(
    await until(() =>
      a
        .logs()
        .some(({ cause }) =>
          cause?.includes('net@other.test/callback" is not in OIDC_WIKI_REDIRECT_URIS'),
        ),
    ),
  )
})

t.test('other faults go back to the client', async (t) => {
  const forForum = (await forum.signIn(person.browser)).id_token
  for (const [changes, error] of [
    [{ scope: ['openid', 'openid'] }, 'invalid_request'],
    [{ response_type: 'code id_token' }, 'unsupported_response_type'],
    [{ response_mode: 'form_post' }, 'invalid_request'],
    [{ scope: 'profile' }, 'invalid_scope'],
    [{ code_challenge_method: 'plain' }, 'invalid_request'],
    [{ code_challenge_method: undefined }, 'invalid_request'],
    [{ request: 'x' }, 'request_not_supported'],
    [{ request_uri: 'x' }, 'request_uri_not_supported'],
    [{ registration: '{}' }, 'registration_not_supported'],
    [{ nonce: 'n'.repeat(4097) }, 'invalid_request'],
    [{ prompt: 'none login' }, 'invalid_request'],
    [{ max_age: '-1' }, 'invalid_request'],
    [{ id_token_hint: forForum }, 'invalid_request'],
    [{ prompt: 'none', max_age: '0' }, 'login_required'],
  ]) {
    const answer = answerIn(await wiki.authorize(person.browser, changes))
    t.same(
      [answer.error, answer.iss, answer.state, answer.code],
      [error, issuer, '{"a":"b c"}', undefined],
    )
  }
  t.has(
    answerIn(await staff.authorize(person.browser)),
    { error: 'access_denied', error_description: 'The account may not use this client' },
    'the client is not told who was refused',
  )
  t.equal(
    answerIn(await wiki.authorize(new Browser(a), { prompt: 'none' })).error,
    'login_required',
  )
  const { id_token } = await wiki.signIn((await signedIn()).browser)
  t.equal(
    answerIn(await wiki.authorize(person.browser, { id_token_hint: id_token })).error,
    'login_required',
  )
})

t.test('state, nonce and PKCE are optional, and what is unknown is ignored', async (t) => {
  const bare = {
    state: undefined,
    nonce: undefined,
    code_challenge: undefined,
    code_challenge_method: undefined,
    scope: 'openid openid x',
    resource: ['a', 'b'],
  }
  const { json } = await wiki.redeem(a, await wiki.code(person.browser, bare), {
    code_verifier: undefined,
  })
  t.same(
    [json.scope, Object.keys(claimsOf(json.id_token)).sort()],
    ['openid', ['aud', 'auth_time', 'exp', 'iat', 'iss', 'sid', 'sub']],
  )
  t.equal(
    errorOf(await wiki.redeem(a, await wiki.code(person.browser, bare))),
    '400 invalid_grant',
    'a verifier with no challenge',
  )
})

t.test('a code is bound to its client, address, challenge and grant', async (t) => {
  const code = () => wiki.code(person.browser)
  for (const changes of [
    { code_verifier: randomId() },
    { code_verifier: undefined },
    { redirect_uri: wiki.logoutUri },
  ]) {
    t.equal(errorOf(await wiki.redeem(a, await code(), changes)), '400 invalid_grant')
  }
  t.equal(
    errorOf(await wiki.redeem(a, await code(), {}, forum.basic())),
    '400 invalid_grant',
    "another client's code",
  )

  const kept = await code()
  t.ok((await redis.call('pttl', `${a.settings.REDIS_PREFIX}oidc-code:${sha256(kept)}`)) <= 60_000)
  for (const headers of [
    {},
    wiki.basic('%'),
    wiki.basic(''),
    wiki.basic(forum.secret),
    { authorization: 'Basic !' },
  ]) {
    t.equal(
      errorOf(await wiki.redeem(a, kept, { client_id: 'wiki' }, headers)),
      '401 invalid_client',
    )
  }
  t.equal(
    errorOf(await wiki.redeem(a, kept, { grant_type: 'refresh_token' })),
    '400 unsupported_grant_type',
  )
  t.equal(
    (await wiki.redeem(a, kept, { client_id: 'wiki', client_secret: wiki.secret }, {})).status,
    200,
  )
  t.equal(
    (await wiki.redeem(a, await code(), { client_id: 'wiki' }, wiki.basic(wiki.secret))).status,
    200,
    'a secret that is not encoded',
  )

  const { did, browser } = await signedIn()
  const [early, tokens] = [await wiki.code(browser), await wiki.signIn(browser)]
  await backend.block(did)
  t.same(
    [errorOf(await wiki.redeem(b, early)), errorOf(await userInfo(b, tokens.access_token))],
    ['400 invalid_grant', '401 invalid_token'],
  )
  t.equal(answerIn(await wiki.authorize(browser)).error, 'access_denied')
})

t.test('a second use of a code ends the access token of the first', async (t) => {
  const code = await wiki.code(person.browser)
  const { access_token } = (await wiki.redeem(a, code)).json
  t.equal(errorOf(await userInfo(b, `${sha256(code)}.${randomId()}`)), '401 invalid_token')
  t.equal(errorOf(await wiki.redeem(b, code, {}, wiki.basic('wrong'))), '401 invalid_client')
  t.equal((await userInfo(b, access_token)).status, 200, 'a stranger cannot end it')
  t.equal(errorOf(await wiki.redeem(b, code)), '400 invalid_grant')
  t.equal(errorOf(await userInfo(a, access_token)), '401 invalid_token')
})

t.test("a frontend's scripts get no CORS here", async (t) => {
  const headers = { origin: FRONTEND }
  const replies = [
    await person.browser.get('/session', headers),
    await wiki.authorize(person.browser, {}, headers),
    await wiki.authorize(person.browser, { client_id: 'other' }, headers),
  ]
  t.same(
    replies.map((reply) => reply.headers['access-control-allow-origin']),
    [FRONTEND, undefined, undefined],
  )
})

t.test('none of our other tokens stands in for these, and these open nothing else', async (t) => {
  const { account, browser } = person
  const verifier = randomId()
  const native = await new Browser(a).trySignIn(account, {
    return_to: NATIVE,
    code_challenge: sha256(verifier),
  })
  const { token } = (
    await browser.post('/session/token', { ...answerIn(native), code_verifier: verifier })
  ).json
  const identity = (await browser.get('/')).json.headers['bff-identity']
  const { access_token, id_token } = await wiki.signIn(browser)
  const stranger = new Browser(a)
  for (const other of [
    token,
    identity,
    id_token,
    a.settings.INTERNAL_KEYS,
    await wiki.code(browser),
    browser.cookies.get('__Host-Http-session'),
  ]) {
    t.equal(errorOf(await userInfo(a, other)), '401 invalid_token')
  }
  for (const other of [token, identity, id_token, access_token]) {
    t.equal(errorOf(await wiki.redeem(a, other)), '400 invalid_grant')
    const headers = { authorization: `Bearer ${other}`, 'bff-identity': other }
    t.equal(
      answerIn(await wiki.authorize(stranger, { prompt: 'none' }, headers)).error,
      'login_required',
    )
  }
  t.equal(
    answerIn(await wiki.authorize(browser, { id_token_hint: identity })).error,
    'invalid_request',
  )
  for (const ours of [access_token, id_token]) {
    for (const headers of [
      { authorization: `Bearer ${ours}` },
      { authorization: `Bearer bff_${ours}` },
      { 'bff-identity': ours },
    ]) {
      t.equal(outcome(await stranger.whoAmI(headers)), '401 AuthenticationRequired')
    }
  }
})

t.test("a handle's next holder gets nothing of the first one's", async (t) => {
  const [first, next] = [await signedIn(), await signedIn()]
  const claimsAt = async (product, { browser }) =>
    claimsOf((await product.signIn(browser)).id_token)
  const before = await claimsAt(wiki, first)
  await network.changeHandle(first.did, 'moved--on.test')
  await network.changeHandle(next.did, first.account.handle)
  for (const { browser } of [first, next]) await browser.post('/session/refresh', {})
  const [after, heir] = [await claimsAt(wiki, first), await claimsAt(wiki, next)]
  t.equal(heir.handle, before.handle)
  for (const name of ['sub', 'preferred_username', 'email'])
    t.same([after[name], heir[name] === before[name]], [before[name], false], name)
  t.has(await claimsAt(forum, next), { preferred_username: before.handle, email: undefined })
  t.equal(
    (await claimsAt(forum, first)).preferred_username,
    before.preferred_username,
    'a handle with -- is no name',
  )
})

t.test('a request goes by way of the sign-in page, under a prefix and a gate too', async (t) => {
  const { a: gated } = await stage(t, { network, redis }, 'redis', {
    ...settings,
    ROUTE_PREFIX: '/auth',
    REQUIRE_SIGN_IN: 'true',
  })
  const [browser, account] = [new Browser(gated), await network.createAccount()]
  const sent = await wiki.authorize(browser, {
    login_hint: account.handle,
    ui_locales: 'de',
    state: 's'.repeat(4096),
  })
  t.match(sent.location, `${gated.url}/auth/login?`)
  t.match(answerIn(sent), {
    add: 'true',
    identifier: account.handle,
    ui_locales: 'de',
    return_to: /\/bff\/oidc\/resume\/[\w-]{43}$/,
  })
  const resume = answerIn(sent).return_to
  t.has(answerIn(await browser.get(`${resume}?login_error=UpstreamFailure`, VISIT)), {
    login_error: 'UpstreamFailure',
    return_to: resume,
  })
  t.match(
    (await browser.get(sent.location, VISIT)).text,
    `href="${resume}?login_error=AccessDenied"`,
    'the way back cancels',
  )
  t.equal(answerIn(await viaSignInPage(browser, sent, account, 'reject')).error, 'access_denied')
  t.match(answerIn(await viaSignInPage(browser, sent, account)), {
    code: /^[\w-]{43}$/,
    state: /^s{4096}$/,
  })

  const posted = await new Browser(gated).send('POST', '/bff/oidc/authorize', {
    body: wiki.request(),
    headers: { ...FORM, ...VISIT },
  })
  t.ok(
    answerIn(await browser.get(posted.location, VISIT)).code,
    'a POST has no cookie, but its /resume has',
  )
  t.equal(outcome(await browser.get('/bff/oidc/resume/unknown', VISIT)), '400 LoginExpired')

  t.ok(await wiki.code(browser, { max_age: '3600' }))
  for (const changes of [
    { prompt: 'login' },
    { prompt: 'select_account' },
    { prompt: 'create' },
    { max_age: '0' },
  ]) {
    const again = await wiki.authorize(browser, changes)
    t.match(
      (await browser.get(answerIn(again).return_to, VISIT)).location,
      '/auth/login?',
      'the old sign-in does not count',
    )
    t.ok(answerIn(await viaSignInPage(browser, again, account)).code)
  }
})

t.test('a sign-out needs our hint for this browser, or a press of our button', async (t) => {
  const { did, browser } = await signedIn()
  const hint = (await wiki.signIn(browser)).id_token
  const other = await network.createAccount()
  await browser.signIn(other, { add: true })
  const logout = (from, more) =>
    from.get(
      `/bff/oidc/logout?${encode({ post_logout_redirect_uri: wiki.logoutUri, state: 's', ...more })}`,
      VISIT,
    )
  const left = async () =>
    (await browser.get('/session')).json.accounts?.map((one) => one.did) ?? []
  const back = `${wiki.logoutUri}?state=s`
  const elsewhere = (await wiki.signIn(person.browser)).id_token
  for (const more of [
    { client_id: 'wiki' },
    { id_token_hint: elsewhere },
    { id_token_hint: `${hint}x` },
    { id_token_hint: hint, client_id: 'forum' },
  ]) {
    t.match((await logout(browser, more)).text, '/bff/oidc/logout/confirm"')
  }
  t.same(await left(), [did, other.did])
  t.equal((await logout(new Browser(a), { client_id: 'wiki' })).location, back)
  t.equal(
    (await logout(new Browser(a), { client_id: 'forum' })).status,
    200,
    'an address that is not listed is not gone to',
  )

  const body = encode({ id_token_hint: hint, post_logout_redirect_uri: wiki.logoutUri, state: 's' })
  const posted = await new Browser(a).send('POST', '/bff/oidc/logout', { body, headers: FORM })
  t.same([(await browser.get(posted.location, VISIT)).location, await left()], [back, [other.did]])
  const press = (origin) =>
    browser.send('POST', '/bff/oidc/logout/confirm', {
      body: encode({ client_id: 'wiki', post_logout_redirect_uri: wiki.logoutUri, state: 's' }),
      headers: { ...FORM, origin },
    })
  t.equal(outcome(await press(wiki.logoutUri)), '403 CrossOriginRequest')
  t.same([(await press(a.url)).location, await left()], [back, []])
})

t.test('faults in the settings, and `config` hides the secrets', async (t) => {
  const given = (more) => ({ OIDC_CLIENTS: 'wiki', ...wiki.settings(more) })
  for (const [name, value] of [
    ['SECRET', 'short'],
    ['SECRET', ''],
    ['ACCOUNTS', ''],
    ['USERNAME', 'did'],
    ['REDIRECT_URIS', ''],
    ['REDIRECT_URIS', 'http://wiki.test/'],
    ['LOGOUT_URIS', 'https://wiki.test/#a'],
  ]) {
    t.throws(() => readConfig(given({ [name]: value })), new RegExp(`OIDC_WIKI_${name}: `))
  }
  t.throws(() => readConfig({ OIDC_CLIENTS: 'My-Wiki' }), /OIDC_CLIENTS: /)
  t.match((await cli(['config'], given())).output, 'OIDC_WIKI_SECRET=(hidden)\n')
})

t.test(
  'rotating a secret rotates the key, requests are limited, and an outage is no refusal',
  async (t) => {
    const { id_token: old, access_token } = await wiki.signIn(person.browser)
    const secret = randomId()
    await a.restart({ SECRETS: `${secret},${a.settings.SECRETS}`, RATE_LIMIT_LOGIN: '3' })
    const { keys } = await keysAt(a)
    t.same(
      keys.map(({ kid }) => kid),
      [claimsOf((await wiki.signIn(person.browser)).id_token, 0).kid, claimsOf(old, 0).kid],
    )
    t.match(
      (await cli(['keys', '--reseal'], a.settings)).output,
      /SECRETS 2 .*: 0 records, \d+ cookies, and its own key for ID tokens\nUnreadable: 0/,
    )
    await a.restart({ SECRETS: secret })
    t.same((await keysAt(a)).keys, keys.slice(0, 1))

    await redis.stop()
    t.equal(errorOf(await userInfo(a, access_token)), '503 temporarily_unavailable')
    for (const _ of [1, 2, 3])
      t.equal(answerIn(await wiki.authorize(person.browser)).error, 'temporarily_unavailable')
    t.equal(outcome(await wiki.authorize(person.browser)), '429 RateLimitExceeded')
  },
)
