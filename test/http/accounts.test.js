import { readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { createClient } from '../../dist/src/client/client.js'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { Agent, AtcuteClient, LexClient } from '../network/clients.js'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { relay, startServer } from '../support/server.js'
import { claimsOf, ROOT, times, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const [NOTES, IMAGES] = ['repo:net.suite.note?action=create', 'blob:image/*']
const APPVIEW = 'rpc:*?aud=did:web:api.bsky.app%23bsky_appview'
const APP = 'com.example.app:/signed-in'
const settings = {
  SCOPE: `atproto ${NOTES}`,
  OPTIONAL_SCOPE: `${IMAGES} ${APPVIEW} transition:generic`,
  NATIVE_REDIRECT_URIS: APP,
  SERVICE_AUTH_ALLOW:
    'pds=com.atproto.repo.uploadBlob, did:web:video.bsky.app=app.bsky.video.getUploadLimits',
}
const { network, redis, bff, second, signedIn } = await realWorld(t, { settings, instances: 2 })
const [alice, bob] = await times(2, () => network.createAccount())
const as = ({ did }) => ({ 'bff-account': did })
const held = async (browser) =>
  (await browser.get('/session')).json.accounts?.map(({ handle, active }) =>
    active ? `*${handle}` : handle,
  )
const both = async (first = alice, other = bob) =>
  (await new Browser(bff).signIn(first)).signIn(other, { add: true })

t.test('two accounts behind one cookie, switched or named for each call', async (t) => {
  const browser = await both()
  t.same(await held(browser), [alice.handle, `*${bob.handle}`])
  t.equal((await browser.whoAmI(as(alice))).json.did, alice.did)
  t.equal((await browser.post('/session/switch', { did: alice.did })).json.did, alice.did)
  t.equal((await browser.at(second).whoAmI()).json.did, alice.did)
  const stranger = await network.createAccount()
  for (const reply of [
    await browser.whoAmI(as(stranger)),
    await browser.whoAmI({ 'bff-account': '' }),
    await browser.post('/session/switch', { did: stranger.did }),
  ]) {
    t.equal(outcome(reply), '401 AuthenticationRequired')
  }

  await browser.signIn(bob)
  t.same(
    await held(browser),
    [alice.handle, `*${bob.handle}`],
    'a held account replaces only its own grant',
  )
  await browser.signIn(stranger)
  t.same(await held(browser), [`*${stranger.handle}`], 'another, without add, replaces them all')
  await until(
    async () =>
      (await network.grants(alice.did)).length + (await network.grants(bob.did)).length === 0,
  )
})

t.test('when the active account ends, no other takes its place', async (t) => {
  const browser = await both()
  await network.revoke(bob.did)
  t.has((await browser.whoAmI()).json, {
    error: 'SessionEnded',
    did: bob.did,
    accounts: [{ did: alice.did, active: false }],
  })
  t.equal(outcome(await browser.whoAmI(as(alice))), '200')
  await browser.signIn(bob)
  t.same(await held(browser), [alice.handle, `*${bob.handle}`])

  for (const body of [{ did: '' }, { did: null }, { everywhere: 'yes' }])
    t.equal(outcome(await browser.post('/logout', body)), '400 InvalidRequest')
  t.match(await browser.send('POST', '/logout', { body: JSON.stringify({ did: bob.did }) }), {
    status: 204,
    setCookies: { length: 0 },
  })
  t.same(
    [outcome(await browser.whoAmI()), await held(browser)],
    ['401 AuthenticationRequired', [alice.handle]],
  )
  t.equal((await browser.post('/session/switch', { did: alice.did })).json.did, alice.did)
})

t.test("devices are listed and ended by their own account, and by nobody else's", async (t) => {
  const carol = await network.createAccount()
  const [laptop, phone, tablet, outsider] = await Promise.all([
    both(alice, carol),
    ...[carol, carol, bob].map((one) => new Browser(second).signIn(one)),
  ])
  const idOf = async (browser) =>
    (await browser.get('/session/devices')).json.devices.find(({ current }) => current).id
  const { devices } = (await laptop.get('/session/devices')).json
  t.same(devices.map(({ current }) => current).sort(), [false, false, true])
  t.match(devices[0], { userAgent: String, createdAt: /^\d{4}-.*Z$/, lastSeenAt: /^\d{4}-.*Z$/ })
  const id = await idOf(phone)
  await phone.signIn(bob, { add: true })
  await phone.post('/session/switch', { did: carol.did })

  t.equal(outcome(await outsider.send('DELETE', `/session/devices/${id}`)), '404 NotFound')
  t.equal(outcome(await outsider.get('/session/devices', as(carol))), '401 AuthenticationRequired')
  await outsider.post('/logout', { did: carol.did, everywhere: true })
  t.equal(
    outcome(
      await laptop.send('DELETE', `/session/devices/${id}`, {
        headers: { origin: 'https://x.test' },
      }),
    ),
    '403 CrossOriginRequest',
  )
  t.equal(outcome(await phone.whoAmI()), '200')

  t.equal(outcome(await laptop.at(bff).send('DELETE', `/session/devices/${id}`)), '204')
  t.has(
    (await phone.whoAmI()).json,
    { reason: 'ended_elsewhere' },
    'at once, on the instance that had it cached',
  )
  t.equal(outcome(await laptop.post('/logout', { everywhere: true })), '204')
  t.equal((await tablet.whoAmI()).json.reason, 'ended_elsewhere')
  t.same([await held(laptop), await held(phone)], [[alice.handle], [bob.handle]])
  await until(async () => (await network.grants(carol.did)).length === 0)
})

t.test('an app starts narrow and asks for more', async (t) => {
  const { account, browser } = await signedIn()
  const asked = () => network.pds.to('/oauth/par').at(-1).form.scope
  t.has(await browser.upload('x'), { status: 403, json: { error: 'ScopeMissingError' } })
  t.equal(outcome(await browser.start(account.handle, { scope: 'repo:*' })), '400 InvalidRequest')
  t.match((await browser.get(`/login?scope=${IMAGES}`)).text, `value="${account.handle}"`)
  t.equal(loginError(await browser.trySignIn(account, { scope: IMAGES }, 'reject')), 'AccessDenied')

  const callback = await browser.authorize(account, { identifier: undefined, scope: IMAGES })
  t.equal(
    (await browser.post('/session/refresh')).json.scope,
    settings.SCOPE,
    'the old grant works meanwhile',
  )
  await browser.get(callback)
  t.equal(outcome(await browser.upload('x')), '200')
  await browser.signIn(account, { scope: APPVIEW })
  t.equal(
    asked(),
    `${settings.SCOPE} ${IMAGES} ${APPVIEW}`,
    'on top of those held, and character for character',
  )
  t.equal((await browser.get('/session')).json.scope, asked())
  await until(async () => (await network.grants(account.did)).length === 1)
})

t.test('sign-up starts at the default service', async (t) => {
  t.match(
    (await new Browser(bff).get('/login?prompt=create')).location,
    `${network.pds.url}/oauth/authorize`,
  )
  t.equal(network.pds.to('/oauth/par').at(-1).form.prompt, 'create')
})

t.test('service tokens are for the listed pairs only', async (t) => {
  const { browser } = await signedIn(bff, { scope: 'transition:generic' })
  const ask = (query) => browser.get(`/xrpc/com.atproto.server.getServiceAuth?${query}`)
  const upload = { aud: 'did:web:localhost', lxm: 'com.atproto.repo.uploadBlob' }
  const video = { aud: 'did:web:video.bsky.app', lxm: 'app.bsky.video.getUploadLimits' }
  const query = (pair) => new URLSearchParams(pair).toString()
  for (const pair of [upload, video]) t.has(claimsOf((await ask(query(pair))).json.token), pair)
  for (const refused of [
    '',
    `aud=${upload.aud}`,
    query({ ...upload, aud: video.aud }),
    query({ ...upload, aud: 'pds' }),
    query({ ...upload, lxm: video.lxm }),
    `${query(upload)}&aud=did:web:x.test`,
  ]) {
    t.equal(outcome(await ask(refused)), '403 MethodDenied', refused)
  }
  t.has(
    claimsOf((await ask(`aud=did:web:x.test&aud[]=did:web:y.test&${query(upload)}`)).json.token),
    upload,
  )
})

t.test('the helper pins an account in three atproto clients', async (t) => {
  const browser = await both()
  // Stands in for the browser's cookie jar.
  const jar = await startServer((call) =>
    relay(Object.assign(call, { headers: { ...call.headers, cookie: browser.cookie } }), bff.port),
  )
  t.teardown(jar.close)
  const pinned = createClient({ url: jar.url }).account(alice.did)
  const target = { repo: alice.did, collection: 'net.suite.note' }
  const record = (by) => ({ $type: target.collection, by })
  const agent = new Agent(pinned)
  await agent.com.atproto.repo.createRecord({
    ...target,
    repo: agent.assertDid,
    record: record('api'),
  })
  await new LexClient(pinned).createRecord(record('lex'))
  await new AtcuteClient({ handler: pinned }).post('com.atproto.repo.createRecord', {
    input: { ...target, record: record('atcute') },
  })
  t.same(
    (await agent.com.atproto.repo.listRecords(target)).data.records.map(({ value }) => value.by),
    ['atcute', 'lex', 'api'],
  )

  const { bytes } = await browser.get('/bff/client.js')
  t.ok(bytes.equals(readFileSync(`${ROOT}dist/src/client/client.js`)))
  t.ok(gzipSync(bytes).length < 4000, `${gzipSync(bytes).length} bytes gzipped`)
})

/** The exchange of docs/native-apps.md, up to the redirect to the app. */
async function nativeLogin(browser, account, { verdict, ...more } = {}) {
  const verifier = randomId()
  const query = new URLSearchParams({
    identifier: account.handle,
    return_to: APP,
    code_challenge: sha256(verifier),
    state: 'a b&c',
    ...more,
  })
  let { location } = await browser.get(`/login?${query}`, { 'sec-fetch-site': 'none' })
  if (!location.startsWith(APP))
    location = (await browser.get(await approve(location, account, verdict))).location
  return { location, verifier, code: new URL(location).searchParams.get('code') }
}
const redeem = ({ code, verifier }) =>
  new Browser(second).post(
    '/session/token',
    { code, code_verifier: verifier },
    { 'user-agent': 'App/1' },
  )

t.test('a native app gets an ordinary session, and the browser keeps its own', async (t) => {
  const { account, browser } = await signedIn()
  const cookie = browser.cookies.get('__Host-Http-session')
  const login = await nativeLogin(browser, account, { prompt: 'login' })
  t.equal(login.location, `${APP}?state=a%20b%26c&code=${login.code}`)
  t.equal(network.pds.to('/oauth/par').at(-1).form.prompt, 'consent')
  t.equal(browser.cookies.get('__Host-Http-session'), cookie)
  const [handover] = await redis.call('keys', '*:handover:*')
  t.ok((await redis.call('ttl', handover)) <= 60)

  const replies = await times(3, () => redeem(login))
  t.same(replies.map(outcome).sort(), ['200', '400 InvalidRequest', '400 InvalidRequest'])
  const { token } = replies.find(({ status }) => status === 200).json
  t.match(token, /^bff_[\w.-]{50,}$/)
  const [app, bearer] = [new Browser(bff), { authorization: `Bearer ${token}` }]
  t.equal((await app.whoAmI({ ...bearer, origin: 'capacitor://localhost' })).json.did, account.did)
  t.equal(outcome(await app.post('/session/refresh', {}, bearer)), '200')
  t.equal(app.cookies.size, 0)
  const everywhereElse =
    JSON.stringify([await redis.dump(), network.pds.calls.map((call) => call.headers)]) +
    bff.output() +
    second.output()
  t.same(
    [login.code, ...token.slice(4).split('.')].filter((part) => everywhereElse.includes(part)),
    [],
  )

  const device = (await browser.get('/session/devices')).json.devices.find(
    ({ userAgent }) => userAgent === 'App/1',
  )
  await browser.send('DELETE', `/session/devices/${device.id}`)
  t.equal((await app.whoAmI(bearer)).json.reason, 'ended_elsewhere')
  t.match(await browser.post('/logout', {}, bearer), { status: 204, setCookies: { length: 0 } })

  for (const bad of [
    token,
    'bff_',
    'bff_x.y',
    `bff_${decodeURIComponent(cookie).split('.', 2).join('.')}`,
  ]) {
    t.equal(
      outcome(await browser.whoAmI({ authorization: `bearer ${bad}` })),
      '401 AuthenticationRequired',
      'no fallback to the cookie',
    )
  }
  t.equal(outcome(await browser.whoAmI({ authorization: 'Bearer other' })), '200')
})

t.test("a native sign-in's errors return to the app, and a stolen code is worthless", async (t) => {
  const [account, browser] = [await network.createAccount(), new Browser(bff)]
  const cases = [
    [{ verdict: 'reject' }, 'AccessDenied'],
    [{ prompt: 'none' }, 'InvalidRequest'],
    [{ code_challenge: '' }, 'InvalidRequest'],
    [{ code_challenge_method: 'plain' }, 'InvalidRequest'],
    [{ identifier: 'nobody.test' }, 'AccountNotFound'],
  ]
  for (const [more, name] of cases)
    t.equal(
      (await nativeLogin(browser, account, more)).location,
      `${APP}?state=a%20b%26c&login_error=${name}`,
    )
  t.equal(
    outcome(
      await browser.start(account.handle, { return_to: `${APP}/x`, code_challenge: randomId() }),
    ),
    '400 InvalidReturnTo',
  )
  t.match(
    (await browser.get(`/login?return_to=${APP}&code_challenge=${'c'.repeat(43)}`)).text,
    'name="code_challenge"',
  )

  const login = await nativeLogin(browser, account)
  t.match((await redeem({ ...login, verifier: randomId() })).json, {
    error: 'InvalidRequest',
    message: 'code_verifier',
  })
  t.equal(outcome(await redeem(login)), '400 InvalidRequest')
  t.equal(outcome(await browser.get('/session')), '401 AuthenticationRequired')
  await until(async () => (await network.grants(account.did)).length === 0)
})
