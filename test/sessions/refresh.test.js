import t from 'tap'
import { generateClientKey } from '../../dist/src/config/client-keys.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { cli } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { didDocument, startFakeNetwork } from '../support/fake-network.js'
import { claimsOf, latch, sleep, times, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const { network, redis, bff, second, signedIn } = await realWorld(t, { instances: 2 })
const { pds, plc } = network
t.afterEach(() => {
  pds.reset()
  plc.reset()
})

/** Signed in, with an access token that has just expired and a successor that will last. */
async function expired() {
  await network.setTokenLife(1000)
  const person = await signedIn()
  await network.setTokenLife(3_600_000)
  await sleep(1100)
  pds.reset()
  return person
}

const outcomes = (replies) => [...new Set(replies.map(outcome))]
const burst = (browser, count) =>
  times(count, (index) => browser.at(index % 2 ? bff : second).whoAmI())

t.test('40 calls on an expired token, over two instances, cause one refresh', async (t) => {
  const { browser } = await expired()
  t.same(outcomes(await burst(browser, 40)), ['200'])
  t.equal(network.refreshes().length, 1)
})

t.test('3-second tokens under steady load cause no error and no storm', async (t) => {
  await network.setTokenLife(3000)
  const { browser } = await signedIn()
  const [replies, startedAt] = [[], Date.now()]
  for (; network.refreshes().length < 4; await sleep(60)) replies.push(...(await burst(browser, 4)))
  await network.setTokenLife(3_600_000)
  t.same(outcomes(replies), ['200'])
  const tokens = network.refreshes().map((call) => call.form.refresh_token)
  t.equal(new Set(tokens).size, tokens.length)
  // The server rounds the life down to 2 s, and a refresh is due after three quarters of that.
  t.ok(tokens.length <= 1 + (Date.now() - startedAt) / 1500, `${tokens.length} refreshes`)
})

t.test(
  'a call that meets a superseded token picks up the newer one, and writes once',
  async (t) => {
    const { account, browser } = await signedIn()
    await browser.at(second).whoAmI()
    await browser.post('/session/refresh')
    const target = { repo: account.did, collection: 'net.suite.note' }
    t.equal(
      outcome(
        await browser
          .at(second)
          .post('/xrpc/com.atproto.repo.createRecord', { ...target, record: {} }),
      ),
      '200',
    )
    t.same(
      pds.to('createRecord').map((call) => call.status),
      [401, 200],
    )
    t.equal(network.refreshes().length, 1)
    t.equal(
      (await browser.get(`/xrpc/com.atproto.repo.listRecords?${new URLSearchParams(target)}`)).json
        .records.length,
      1,
    )
  },
)

t.test('a failing token endpoint gives 502 and keeps the session', async (t) => {
  const { browser } = await expired()
  const faults = [
    ...[429, 403, 503, 200].map((status) => (call) => call.reply(status, '<html>')),
    ...[500, 429].map((status) => (call) => call.reply(status, { error: 'invalid_grant' })),
    ...['invalid_client', 'invalid_client_metadata'].map(
      (error) => (call) => call.reply(400, { error }),
    ),
    (call) => call.res.destroy(),
  ]
  for (const fault of faults) {
    pds.on('/oauth/token', fault)
    t.match(await browser.whoAmI(), { status: 502, json: { error: 'UpstreamFailure' } })
    t.equal(outcome(await browser.get('/session')), '200')
  }
  pds.reset()
  t.equal(outcome(await browser.at(second).whoAmI()), '200')
})

t.test('a reply lost after rotation ends in one clean SessionEnded', async (t) => {
  const { browser } = await expired()
  pds.on('/oauth/token', (call, next) => {
    call.beforeReply = () => call.status === 200 && call.res.destroy()
    return next()
  })
  t.equal(outcome(await browser.whoAmI()), '502 UpstreamFailure')
  t.same(outcomes(await burst(browser, 10)), ['401 SessionEnded'])
  t.equal(network.refreshes().length, 2)
})

t.test('an outage of the PLC directory blocks no refresh, and loses no handle', async (t) => {
  const { account, browser } = await signedIn()
  for (const fault of [(call) => call.reply(500), (call) => call.reply(404), () => {}]) {
    plc.intercept = fault
    t.equal((await browser.post('/session/refresh')).json.handle, account.handle)
  }
  t.equal(network.refreshes().length, 3)
})

t.test('a revoked grant ends in SessionEnded everywhere, after one try', async (t) => {
  const { account, browser } = await signedIn()
  await burst(browser, 2)
  await network.revoke(account.did)
  t.same(outcomes(await burst(browser, 20)), ['401 SessionEnded'])
  t.has((await browser.get('/session')).json, {
    reason: 'revoked',
    did: account.did,
    handle: account.handle,
  })
  t.equal(network.refreshes().length, 1)
  await until(() =>
    (bff.output() + second.output()).includes(`"did":"${account.did}","reason":"revoked"`),
  )
  t.equal(
    outcome(await (await browser.signIn(account)).whoAmI()),
    '200',
    'and the same browser signs in again',
  )
})

t.test('an app that only asks /session notices a revocation', async (t) => {
  const { account, browser } = await expired()
  await network.revoke(account.did)
  t.ok(await until(async () => (await browser.get('/session')).json.reason === 'revoked'))
})

t.test(
  'an account that moves ends cleanly, and signs in at its new server, which sees no old token',
  async (t) => {
    const { account, browser } = await signedIn()
    const home = await startFakeNetwork()
    t.teardown(home.close)
    home.hosts = network.hosts
    home.createAccount(account)
    plc.on(account.did, (call) =>
      call.reply(200, didDocument(account.did, account.handle, home.pds.url)),
    )
    t.has((await browser.post('/session/refresh')).json, { error: 'SessionEnded', reason: 'moved' })
    t.notOk(
      [...home.pds.calls, ...home.issuer.calls].some(
        (call) => call.form || call.headers.authorization,
      ),
    )
    await browser.signIn(account)
    t.same([(await browser.whoAmI()).json.did, home.served.length], [account.did, 1])
  },
)

t.test('a changed handle shows on every instance after the next refresh', async (t) => {
  const { account, browser } = await signedIn()
  await browser.at(second).get('/session')
  await network.changeHandle(account.did, 'renamed.test')
  t.equal((await browser.post('/session/refresh')).json.handle, 'renamed.test')
  t.equal((await browser.at(second).get('/session')).json.handle, 'renamed.test')
})

t.test('sign-out wins over a call and a refresh in flight', async (t) => {
  const before = Object.keys(await redis.dump())
  const { account, browser } = await signedIn()
  const [held, rotated] = [latch(), latch()]
  pds.intercept = async (call, next) => {
    if (call.path.endsWith('getSession')) await held
    call.beforeReply = () => call.status === 200 && (rotated.open() ?? held)
    // The first revocation is lost, so only the instance with the new tokens can end the grant.
    return call.path === '/oauth/revoke' && pds.to('/oauth/revoke').length === 1
      ? call.reply(503)
      : next()
  }
  const old = browser.copy()
  const inFlight = [old.whoAmI(), old.at(second).post('/session/refresh')]
  await rotated
  t.equal(outcome(await browser.post('/logout')), '204')
  await until(() => pds.to('/oauth/revoke').length === 1)
  held.open()
  t.same(outcomes([...(await Promise.all(inFlight)), ...(await burst(old, 2))]), [
    '401 AuthenticationRequired',
  ])
  await until(async () => (await network.grants(account.did)).length === 0)
  await until(async () =>
    Object.keys(await redis.dump()).every(
      (key) => before.includes(key) || key.includes(':attempt-outcome:'),
    ),
  )
})

t.test(
  'a key and a secret rotate in two rolling restarts, with nobody signed out and sign-in never down',
  async (t) => {
    const { CLIENT_KEYS: oldKey, SECRETS: oldSecret } = bff.settings
    const [newKey, newSecret] = [generateClientKey(), randomId()]
    const kidOf = (call) => claimsOf(call.form.client_assertion, 0).kid
    const { account, browser: veteran } = await signedIn()
    const oldKid = kidOf(pds.to('/oauth/par').at(-1))
    const people = [veteran]
    const roll = async (CLIENT_KEYS, SECRETS) => {
      for (const instance of [bff, second]) {
        await instance.restart({ CLIENT_KEYS, SECRETS })
        people.push(await new Browser(instance).signIn(account))
        for (const at of [bff, second])
          t.same(
            outcomes(await Promise.all(people.map((one) => one.at(at).post('/session/refresh')))),
            ['200'],
          )
      }
    }
    await roll(`${oldKey},${newKey}`, `${oldSecret},${newSecret}`)
    await roll(`${newKey},${oldKey}`, `${newSecret},${oldSecret}`)
    t.equal(
      kidOf(pds.to('/oauth/par').at(-1)),
      oldKid,
      'until the server has seen the new key, sign-in falls back',
    )

    await network.forgetJwks(`${bff.url}/jwks.json`)
    const newcomer = await new Browser(bff).signIn(account)
    t.not(kidOf(pds.to('/oauth/par').at(-1)), oldKid)
    t.equal(outcome(await veteran.post('/session/refresh')), '200')
    t.equal(kidOf(network.refreshes().at(-1)), oldKid, 'a grant keeps its key')

    const { output } = await cli(['keys', '--reseal'], bff.settings)
    t.match(
      output,
      /CLIENT_KEYS 1 \S+ 1 grants\n.*SECRETS 1 \S+ \d+ records, 6 cookies\nSECRETS 2 \S+ 0 records, [1-9]/s,
    )
    await bff.restart({ CLIENT_KEYS: newKey, SECRETS: newSecret })
    t.equal(outcome(await newcomer.whoAmI()), '200')
    t.has((await veteran.whoAmI()).json, { error: 'SessionEnded', reason: 'key_removed' })
    t.equal(outcome(await veteran.at(second).whoAmI()), '200', 'refused there, but not destroyed')
  },
)
