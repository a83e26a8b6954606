import t from 'tap'
import { Agent } from '../network/clients.js'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { claimsOf, sleep, times, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const { network, redis, bff, signedIn, another } = await realWorld(t)
const alice = await network.createAccount('alice')
const bob = await network.createAccount('bob')
t.beforeEach(() => network.pds.reset())

t.test(
  'signs in as a confidential client, with an assertion and one DPoP key at every step',
  async (t) => {
    const { account, browser } = await signedIn()
    const session = (await browser.get('/session')).json
    t.match(session, {
      did: account.did,
      handle: account.handle,
      pds: network.pds.url,
      scope: 'atproto transition:generic',
    })
    t.equal(Math.round((Date.parse(session.expiresAt) - Date.now()) / 86_400_000), 90)
    t.equal(JSON.parse((await network.grants(account.did))[0].clientAuth).method, 'private_key_jwt')

    t.equal((await browser.post('/session/refresh')).json.did, account.did)
    t.equal((await browser.get('/xrpc/com.atproto.server.getSession?x=1')).json.did, account.did)
    t.equal(outcome(await browser.post('/logout')), '204')
    await until(async () => (await network.grants(account.did)).length === 0)

    const oauth = network.pds.calls.filter((call) => call.form && call.headers.dpop)
    t.same(
      [...new Set(oauth.map((call) => call.path))],
      ['/oauth/par', '/oauth/token', '/oauth/revoke'],
    )
    const assertions = oauth.map((call) => claimsOf(call.form.client_assertion))
    t.ok(assertions.every(({ aud }) => aud === network.pds.url))
    t.equal(new Set(assertions.map(({ jti }) => jti)).size, assertions.length)
    const proofs = network.pds.calls.flatMap((call) => call.headers.dpop ?? [])
    t.equal(new Set(proofs.map((proof) => claimsOf(proof, 0).jwk.x)).size, 1)
    t.notOk(proofs.some((proof) => claimsOf(proof).htu.includes('?')))
    t.equal(oauth[0].form.login_hint, account.handle)
  },
)

t.test(
  'sets both cookies with the strictest prefix, and Lax so that they reach the callback',
  async (t) => {
    const browser = await new Browser(bff).signIn(alice)
    const [login, session] = browser.seen.flatMap((reply) => reply.setCookies)
    t.match(
      login,
      /^__Host-Http-login=[^;]+; Max-Age=3600; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
    )
    t.match(
      session,
      /^__Host-Http-session=[^;]+; Max-Age=34560000; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
    )
    t.same((await browser.whoAmI()).setCookies, [], 'and does not send them again with each call')
  },
)

t.test('starts from a DID, a server, a profile link or an email address', async (t) => {
  const hints = [
    [alice.did, alice.did],
    [` \u202a@Alice.Test\u202c `, 'alice.test'],
    ['https://bsky.app/profile/alice.test/post/1', 'alice.test'],
    [`${network.pds.url}/`, undefined],
    [alice.email, undefined],
  ]
  for (const [identifier, hint] of hints) {
    const browser = await new Browser(bff).signIn(alice, { identifier })
    t.equal(network.pds.to('/oauth/par').at(-1).form.login_hint, hint)
    t.equal((await browser.get('/session')).json.did, alice.did, identifier)
  }
})

t.test('a callback works once, and only in the browser that began it', async (t) => {
  const browser = new Browser(bff)
  const callback = await browser.authorize(alice, { return_to: '/inbox?tab=2#top' })
  const stranger = new Browser(bff)
  await stranger.start(bob.handle)
  for (const other of [stranger, new Browser(bff)]) {
    t.equal((await other.get(callback)).location, `${bff.url}/login?login_error=LoginExpired`)
    t.equal(outcome(await other.get('/session')), '401 AuthenticationRequired')
  }
  await browser.send('HEAD', callback)
  const replies = await times(5, () => browser.get(callback))
  t.equal(replies.filter(({ location }) => location === `${bff.url}/inbox?tab=2#top`).length, 5)
  t.equal(network.pds.to('/oauth/token').length, 1, 'the code was redeemed once')
  await redis.call('del', await redis.call('keys', '*:attempt-outcome:*'))
  t.equal(
    (await browser.get(callback)).location,
    `${bff.url}/`,
    'later, the Back button leads to the app',
  )
  t.equal(outcome(await browser.whoAmI()), '200')
})

t.test('a wrong or missing iss is refused before the code is used, for errors too', async (t) => {
  const changes = [
    (q) => q.set('iss', 'https://other.bff-suite.net'),
    (q) => q.delete('iss'),
    (q) => q.append('iss', 'x'),
  ]
  for (const [index, change] of changes.entries()) {
    const browser = new Browser(bff)
    const callback = new URL(await browser.authorize(alice, {}, index === 0 ? 'reject' : 'consent'))
    change(callback.searchParams)
    t.equal(loginError(await browser.get(callback.href)), 'IssuerMismatch')
  }
  t.same(network.pds.to('/oauth/token'), [])
})

t.test('Deny returns to the app and leaves the session as it was', async (t) => {
  const browser = await new Browser(bff).signIn(alice)
  const reply = await browser.trySignIn(bob, { return_to: '/p?a=1' }, 'reject')
  t.equal(reply.location, `${bff.url}/p?a=1&login_error=AccessDenied`)
  t.equal(reply.headers['referrer-policy'], 'no-referrer')
  t.equal((await browser.whoAmI()).json.did, alice.did)
})

t.test(
  'two tabs both finish, each sign-in voids the earlier id, and the earlier grant is revoked',
  async (t) => {
    const [carol, browser] = [await network.createAccount(), new Browser(bff)]
    const first = (await browser.start(carol.handle)).json.url
    const second = (await browser.start(bob.handle)).json.url
    t.equal((await browser.get(await approve(first, carol))).location, `${bff.url}/`)
    const before = browser.copy()
    t.equal((await browser.get(await approve(second, bob))).location, `${bff.url}/`)
    t.equal((await browser.whoAmI()).json.did, bob.did)
    const late = await before.whoAmI()
    t.equal(outcome(late), '401 AuthenticationRequired')
    t.same(late.setCookies, [], 'a late call must not wipe the new cookie')
    await before.post('/logout')
    t.equal(outcome(await browser.whoAmI()), '200', 'nor can the old id sign the new one out')
    await until(async () => (await network.grants(carol.did)).length === 0)
  },
)

t.test('callbacks that race leave the browser signed in', async (t) => {
  const browser = await new Browser(bff).signIn(alice)
  const callbacks = [await browser.authorize(alice), await browser.authorize(alice)]
  await Promise.all(callbacks.map((callback) => browser.get(callback)))
  t.equal(outcome(await browser.whoAmI()), '200')
})

t.test('a second device does not disturb the first, and both outlive a restart', async (t) => {
  const { account, browser: phone } = await signedIn()
  const laptop = await new Browser(bff).signIn(account)
  await bff.restart()
  t.equal(outcome(await laptop.post('/session/refresh')), '200')
  t.equal(outcome(await phone.whoAmI()), '200')
  await laptop.post('/logout')
  t.equal(outcome(await phone.post('/session/refresh')), '200')
  t.equal(outcome(await laptop.whoAmI()), '401 AuthenticationRequired')
})

t.test('@atproto/api works unchanged', async (t) => {
  const { account, browser } = await signedIn()
  const agent = new Agent({
    service: `http://127.0.0.1:${bff.port}`,
    headers: { cookie: browser.cookie },
  })
  const { data } = await agent.uploadBlob(new Uint8Array([1, 2, 3]), {
    encoding: 'application/octet-stream',
  })
  const record = { $type: 'net.bff-suite.note', text: 'héllo 🦋', file: data.blob }
  const target = { repo: account.did, collection: 'net.bff-suite.note' }
  await agent.com.atproto.repo.createRecord({ ...target, record })
  t.equal((await agent.com.atproto.repo.listRecords(target)).data.records[0].value.text, 'héllo 🦋')
  t.same(
    [...(await agent.com.atproto.sync.getBlob({ did: account.did, cid: `${data.blob.ref}` })).data],
    [1, 2, 3],
  )
  await t.rejects(agent.com.atproto.repo.getRecord({ ...target, rkey: 'none' }), {
    error: 'RecordNotFound',
  })
})

t.test(
  'an active session outlives the idle limit, an idle one and an old one expire',
  async (t) => {
    const seconds = (count) => (count / 86_400).toFixed(9)
    const [short] = await another(t, {
      SESSION_IDLE_DAYS: seconds(5),
      SESSION_MAX_DAYS: seconds(11),
    })
    const { browser: idle, account } = await signedIn(short)
    const active = await new Browser(short).signIn(account)
    for (const end = Date.now() + 6000; Date.now() < end; await sleep(300))
      await active.get('/session')
    t.equal(outcome(await active.whoAmI()), '200')
    t.match((await idle.whoAmI()).json, {
      error: 'SessionEnded',
      reason: 'expired',
      did: account.did,
      handle: account.handle,
    })
    t.ok(
      active.seen.filter((reply) => reply.setCookies.length > 0).length > 3,
      'the cookie is renewed with the session',
    )
    await until(async () => (await active.get('/session')).json.reason === 'expired', 10_000)
    await until(async () => (await network.grants(account.did)).length === 0)
  },
)

t.test('no token, key, code or cookie shows in a reply, a log line or Redis', async (t) => {
  const [own] = await another(t, { LOG_LEVEL: 'trace' })
  const browser = new Browser(own)
  const callback = await browser.authorize(alice)
  const stored = [await redis.dump()]
  await browser.get(callback)
  await browser.whoAmI()
  await browser.post('/session/refresh')
  network.pds.on('/oauth/token', (call) =>
    call.reply(400, { error: 'invalid_request', error_description: `${call.form.refresh_token}` }),
  )
  t.equal(
    outcome(await browser.post('/session/refresh')),
    '502 UpstreamFailure',
    'a server that repeats the token',
  )
  await browser.get(`/callback%zz?${new URL(callback).searchParams}`)
  stored.push(await redis.dump())
  const cookies = [...browser.cookies.values()].flatMap((value) =>
    decodeURIComponent(value).split('.'),
  )
  await browser.post('/logout')
  await own.stop()

  const fields = ['access_token', 'refresh_token', 'code', 'code_verifier', 'client_assertion']
  const tokens = network.pds.calls.flatMap((call) =>
    fields.flatMap((field) => call.form?.[field] ?? call.answer?.[field] ?? []),
  )
  const publicHalf = claimsOf(network.pds.to('/oauth/par')[0].headers.dpop, 0).jwk.x
  const secrets = [...tokens, publicHalf, own.settings.CLIENT_KEYS, own.settings.SECRETS]
  t.ok(tokens.length >= 8 && own.logs().length >= 8)
  const found = (text, values) => values.filter((value) => text.includes(value))
  t.same(found(JSON.stringify(browser.seen), secrets), [], 'replies')
  t.same(found(own.output(), [...secrets, ...cookies]), [], 'log')
  const values = Object.values(Object.assign({}, ...stored)).map((value) =>
    Buffer.from(`${value}`.slice(9), 'base64url'),
  )
  t.same(found(JSON.stringify(stored) + values.join(), [...secrets, ...cookies]), [], 'Redis')
})

t.test('every key but the format expires', async (t) => {
  const keys = await redis.call('keys', '*')
  for (const kind of ['session', 'grant', 'account', 'attempt'])
    t.ok(keys.some((key) => key.includes(`:${kind}:`)))
  for (const key of keys)
    if ((await redis.call('pttl', key)) === -1) t.match(key, /^app\d+:format$/)
})
