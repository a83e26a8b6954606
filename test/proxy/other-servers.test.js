// PDSes other than Bluesky's, as the fake imitates them.
import t from 'tap'
import { outcome } from '../support/browser.js'
import { DIALECTS } from '../support/dialects.js'
import { didDocument } from '../support/fake-network.js'
import { startServer } from '../support/server.js'
import { sleep, times, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const { network, bff, second, another, signedIn } = await fakeWorld(t, { instances: 2 })
const { issuer, pds } = network
t.afterEach(() => network.reset())

const APPVIEW = 'did:web:api.bsky.app#bsky_appview'
const WRITE = '/xrpc/com.atproto.repo.createRecord'
const BLOB = '/xrpc/com.atproto.sync.getBlob?cid=1'
const services = (method) => pds.to(method).map((call) => call.headers['atproto-proxy'])

async function expired() {
  network.tokenLife = 1
  const person = await signedIn()
  network.tokenLife = 3600
  await sleep(1050)
  return person
}

for (const [name, dialect] of Object.entries(DIALECTS)) {
  t.test(`${name}: sign-in, calls, a refresh, a revocation and a sign-out`, async (t) => {
    network.dialect = dialect
    const { account, browser } = await signedIn()
    t.equal((await browser.at(second).whoAmI()).json.did, account.did)
    t.equal(outcome(await browser.get(`/xrpc/app.bsky.feed.${name}`)), '200')

    t.equal(outcome(await browser.post('/session/refresh')), '200')
    t.equal(
      outcome(await browser.at(second).post(WRITE, {})),
      '200',
      'the superseded token is noticed',
    )
    t.equal(network.served.filter((call) => call.path === WRITE).length, 1)

    network.state().grants.find(({ sub }) => sub === account.did).isOver = true
    t.match((await browser.whoAmI()).json, { error: 'SessionEnded', reason: 'revoked' })
    t.equal(outcome(await browser.get('/session/verify')), '401 SessionEnded')

    await browser.signIn(account)
    t.equal(outcome(await browser.post('/logout')), '204')
    t.equal(network.state().grants.findLast(({ sub }) => sub === account.did).isOver, true)
  })
}

t.test('only words that can mean nothing else end a grant', async (t) => {
  const cases = [
    [{ error: 'Refresh token expired' }, '401 SessionEnded'],
    [{ error: 'Session expired' }, '401 SessionEnded'],
    [{ error: 'InvalidRequest', message: 'expired refresh token' }, '401 SessionEnded'],
    [{ error: 'failed to get client: timeout' }, '502 UpstreamFailure'],
    [{ error: 'InvalidRequest' }, '502 UpstreamFailure'],
    [{ error: 'InvalidRequest', message: 'invalid dpop proof' }, '502 UpstreamFailure'],
  ]
  for (const [body, expected] of cases) {
    const { browser } = await signedIn()
    issuer.on('/oauth/token', (call) => call.reply(400, body))
    t.equal(outcome(await browser.post('/session/refresh')), expected, JSON.stringify(body))
    issuer.reset()
    t.equal((await browser.post('/session/refresh')).status, expected.startsWith('401') ? 401 : 200)
  }
})

t.test('every instance honours Retry-After', async (t) => {
  const { browser } = await expired()
  issuer.reset()
  issuer.on('/oauth/token', (call) => call.reply(429, {}, { 'retry-after': '60' }))
  const replies = await times(30, (index) =>
    browser.at(index % 2 ? bff : second).get('/session/verify'),
  )
  t.same([...new Set(replies.map(outcome))], ['204'])
  const call = await browser.at(second).whoAmI()
  t.equal(outcome(call), '502 UpstreamFailure')
  t.ok(call.headers['retry-after'] > 30)
  t.equal(issuer.to('/oauth/token').length, 1)
})

t.test('a deleted identity is refused, and comes back with its server', async (t) => {
  const { account, browser } = await expired()
  const document = network.documents[account.did]
  delete network.documents[account.did]
  issuer.intercept = (call) => call.reply(404)
  for (const reply of [await browser.get('/session/verify'), await browser.at(second).whoAmI()]) {
    t.match(reply.json, { error: 'SessionEnded', reason: 'refused' })
  }
  network.documents[account.did] = document
  issuer.reset()
  t.equal(outcome(await browser.whoAmI()), '200')
  t.equal(outcome(await browser.get('/session/verify')), '204')
})

t.test('a PDS that moves under the same issuer is found again', async (t) => {
  const { account, browser } = await signedIn()
  const moved = await startServer((call) =>
    call.reply(200, { resource: moved.url, authorization_servers: [issuer.url] }),
  )
  t.teardown(moved.close)
  network.documents[account.did] = didDocument(account.did, account.handle, moved.url)
  pds.intercept = (call) => call.res.destroy()
  network.directory.reset()
  await until(async () => (await browser.whoAmI()).json.resource === moved.url)
  moved.intercept = (call) => call.res.destroy()
  await times(5, () => browser.whoAmI())
  t.equal(network.directory.to(account.did).length, 1, 'one look-up a minute')
})

t.test('a challenge may come under another status, or in the body alone', async (t) => {
  const { browser } = await signedIn()
  const challenge = network.challenge
  t.teardown(() => Object.assign(network, { challenge }))
  const forms = [
    (call, error) => call.reply(400, { error }),
    (call, error) => call.reply(401, { error }),
    (call, error) => call.reply(403, '', { 'www-authenticate': `DPoP error="${error}"` }),
  ]
  for (const [index, form] of forms.entries()) {
    network.challenge = form
    network.nonces.pds = `turned-${index}`
    t.equal(outcome(await browser.post(WRITE, {})), '200')
  }
  t.equal(network.served.length, forms.length)
})

t.test('a write is not repeated over an error that only sounds like a challenge', async (t) => {
  const { browser } = await signedIn()
  await browser.whoAmI()
  for (const error of ['ExpiredToken', 'use_dpop_nonce']) {
    pds.reset()
    pds.on(WRITE, (call) => call.reply(400, { error }, { 'dpop-nonce': network.nonces.pds }))
    t.same((await browser.post(WRITE, {})).json, { error })
    t.equal(pds.to(WRITE).length, 1)
  }
  t.equal(network.refreshes().length, 0)
})

t.test('DEFAULT_APPVIEW is named after a refusal, and remembered for that method', async (t) => {
  const { browser } = await signedIn()
  await browser.whoAmI()
  network.dialect = {
    unproxied: (call) =>
      call.reply(400, { error: 'InvalidRequest', message: 'No service configured for that' }),
  }
  for (const method of ['first', 'first', 'second']) {
    t.equal(outcome(await browser.get(`/xrpc/app.bsky.test.${method}`)), '200')
  }
  t.same(services('test.first'), [undefined, APPVIEW, APPVIEW])
  t.same(services('test.second'), [undefined, APPVIEW])

  pds.on('test.lacking', (call) => call.reply(501, {}))
  for (const _ of [1, 2]) t.equal(outcome(await browser.get('/xrpc/app.bsky.test.lacking')), '501')
  t.same(
    services('test.lacking'),
    [undefined, APPVIEW, undefined, APPVIEW],
    'a failure is not remembered',
  )
  pds.reset()
  pds.intercept = (call) => call.reply(501, {})
  await browser.get('/xrpc/app.bsky.test.own', { 'atproto-proxy': 'did:web:own.net#view' })
  await browser.get('/xrpc/net.suite.other')
  t.equal(pds.calls.length, 2, 'a named service and other lexicons are left alone')
})

t.test('DEFAULT_APPVIEW=none and PROXY_AUDIENCES each turn that off', async (t) => {
  network.dialect = DIALECTS.tranquil
  for (const settings of [
    { DEFAULT_APPVIEW: 'none' },
    { PROXY_AUDIENCES: 'did:web:own.net#view' },
  ]) {
    const { browser } = await signedIn((await another(t, settings))[0])
    t.equal(outcome(await browser.get('/xrpc/app.bsky.test.off')), '501')
  }
})

t.test('getBlob follows a PDS to its CDN, with no credentials and in the sandbox', async (t) => {
  const { browser } = await signedIn()
  const cdn = await startServer((call) => {
    const left = Number(call.path.slice(1))
    if (left > 0) call.reply(302, '', { location: `/${left - 1}` })
    else call.reply(200, 'bytes', { 'content-type': 'text/html', 'set-cookie': 'planted=1' })
  })
  t.teardown(cdn.close)
  const redirectTo = (location) => {
    pds.intercept = (call) => call.reply(302, '', { location })
  }

  redirectTo(`${cdn.url}/2`)
  const reply = await browser.get(BLOB)
  t.same([reply.text, reply.setCookies], ['bytes', []])
  t.match(reply.headers['content-security-policy'], /sandbox/)
  t.same(
    cdn.calls.flatMap(
      ({ headers }) => headers.authorization ?? headers.dpop ?? headers.cookie ?? [],
    ),
    [],
  )
  t.equal(outcome(await browser.send('HEAD', BLOB)), '200')

  cdn.reset()
  t.equal(outcome(await browser.post(BLOB, {})), '502 UpstreamFailure')
  t.equal(outcome(await browser.whoAmI()), '502 UpstreamFailure')
  redirectTo(`http://127.0.0.1:${cdn.port}/0`)
  t.equal(outcome(await browser.get(BLOB)), '400 ForbiddenHost')
  t.equal(cdn.calls.length, 0)
  redirectTo(`${cdn.url}/3`)
  t.equal(outcome(await browser.get(BLOB)), '502 UpstreamFailure', 'a fourth hop')
})

t.test('a public PDS may not redirect to a host in ALLOW_PRIVATE_HOSTS', async (t) => {
  const { followToBlob } = await import('../../dist/src/proxy/blob-redirects.js')
  const redirect = { status: 302, headers: { location: pds.url }, discard() {} }
  const call = { method: 'GET', path: '/xrpc/com.atproto.sync.getBlob', query: '', holder: {} }
  await t.rejects(
    followToBlob(
      { privateHosts: ['localhost'] },
      { call, pds: 'https://pds.bff-suite.net' },
      redirect,
    ),
    {
      name: 'ForbiddenHost',
    },
  )
})
