// One account with very many calls, bodies or devices. The fake PDS can hold calls for as long as a
// test needs.
import t from 'tap'
import { Browser, outcome } from '../support/browser.js'
import { storeDevices } from '../support/devices.js'
import { freePort, latch, MIB, times, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const [INTERNAL_PORT, INTERNAL_KEYS] = [await freePort(), 'k'.repeat(32)]
const { network, redis, bff, another, signedIn } = await fakeWorld(t, {
  settings: { INTERNAL_PORT, INTERNAL_KEYS },
})
const { pds, issuer } = network
const internal = new Browser({ port: INTERNAL_PORT })
const metric = async (name) =>
  Number(new RegExp(`^bff_${name} (.*)`, 'm').exec((await internal.get('/metrics')).text)[1])
const tally = (replies) =>
  replies
    .map(outcome)
    .reduce((sums, name) => Object.assign(sums, { [name]: (sums[name] ?? 0) + 1 }), {})
t.afterEach(() => network.reset())

function hold(ending) {
  const release = latch()
  pds.on(ending, ({ req, reply }) =>
    req.resume().on('end', () => release.then(() => reply(200, {}))),
  )
  return release
}

t.test('1,024 slow calls from one account take half of the places', async (t) => {
  const [{ account, browser }, other] = [await signedIn(), await signedIn()]
  const devices = [browser, await new Browser(bff).signIn(account)]
  const release = hold('slow')
  const calls = times(1024, (index) => devices[index % 2].get('/xrpc/a.b.slow'))
  await until(async () => (await metric('share_refusals_total{share="calls_in_flight"}')) === 512)
  t.same([await metric('calls_in_flight'), await metric('busiest_upstream_calls')], [512, 512])
  t.equal(outcome(await other.browser.whoAmI()), '200')
  release.open()
  t.same(tally(await calls), { 200: 512, '503 Overloaded': 512 })
  t.equal(await metric('calls_in_flight'), 0)
})

t.test('seven slow videos from one account leave room in the spool', async (t) => {
  const [{ browser }, other] = [await signedIn(), await signedIn()]
  const leaving = new AbortController()
  const refused = []
  const headers = { 'content-length': `${300 * MIB}` }
  async function* slowly() {
    yield 'x'
    await new Promise((resolve) => leaving.signal.addEventListener('abort', resolve))
  }
  const begin = (who) =>
    who.send('POST', '/xrpc/a.b.video', { headers, body: slowly(), signal: leaving.signal }).then(
      (reply) => refused.push(reply),
      () => {},
    )
  const uploads = times(7, () => begin(browser))
  await until(() => refused.length === 3)
  t.same([tally(refused), await metric('spool_bytes')], [{ '503 Overloaded': 3 }, 1200 * MIB])
  const theirs = begin(other.browser)
  await until(async () => (await metric('spool_bytes')) === 1500 * MIB)
  leaving.abort()
  await Promise.all([uploads, theirs])
  await t.resolves(until(async () => (await metric('spool_bytes')) === 0))
})

t.test(
  '1,000 waiting POSTs of 250 KiB hold 64 MiB of memory at most, and the rest goes to the spool',
  async (t) => {
    const people = await times(50, async () => {
      const account = network.createAccount()
      return new Browser(bff).signIn(account)
    })
    const body = Buffer.alloc(250 * 1024)
    const release = hold('wait')
    const answered = []
    const calls = times(1000, async (index) => {
      const reply = await people[index % 50].send('POST', '/xrpc/a.b.wait', { body })
      answered.push(reply)
      return reply
    })
    t.teardown(() => release.open())
    await until(() => answered.length > 0 || pds.to('wait').length === 1000, 60_000)
    t.same(tally(answered), {}, 'none is refused')
    const [inMemory, spooled] = [await metric('body_memory_bytes'), await metric('spool_bytes')]
    t.ok(inMemory > 32 * MIB && inMemory <= 64 * MIB)
    t.equal(inMemory + spooled, 1000 * body.length)
    t.same(pds.to('getSession'), [], 'a small body needs no probe, wherever it is kept')
    release.open()
    t.same(tally(await calls), { 200: 1000 })
    await until(
      async () => (await metric('body_memory_bytes')) + (await metric('spool_bytes')) === 0,
    )
  },
)

t.test(
  'with 2,000 devices, 200 backend calls share one reading, and signing out revokes every grant',
  async (t) => {
    const { account, browser } = await signedIn()
    await storeDevices(bff, { ...account, pds: pds.url, issuer: issuer.url }, 1999)
    await redis.call('config', 'resetstat')
    const backend = { authorization: `Bearer ${INTERNAL_KEYS}`, 'bff-account': account.did }
    t.same(tally(await times(200, () => internal.whoAmI(backend))), { 200: 200 })
    const reads = Number(/keyspace_hits:(\d+)/.exec(await redis.call('info', 'stats'))[1])
    t.ok(reads < 5000, `${reads} reads`)

    await bff.restart()
    issuer.reset()
    const [revoked, seen] = [new Set(), new Set()]
    const open = { now: 0, most: 0 }
    issuer.on('/oauth/revoke', async ({ form, reply, res }) => {
      open.most = Math.max(open.most, ++open.now)
      await new Promise(setImmediate)
      open.now--
      const isFailing = !seen.has(form.token) && seen.add(form.token).size % 10 === 0
      if (isFailing) return seen.size % 20 === 0 ? reply(503) : res.destroy()
      revoked.add(form.token)
      reply(200, {})
    })
    t.equal(outcome(await browser.post('/logout', { everywhere: true })), '204')
    t.equal(outcome(await internal.whoAmI(backend)), '401 AuthenticationRequired')
    await until(() => revoked.size === 2000, 55_000)
    t.equal(issuer.to('oauth-authorization-server').length, 1)
    t.ok(open.most <= 8)
  },
)

t.test('a sign-in past MAX_DEVICES ends the device that has gone unused longest', async (t) => {
  const [own] = await another(t, { MAX_DEVICES: '2' })
  const account = network.createAccount()
  const devices = []
  for (const _ of [1, 2, 3]) devices.push(await new Browser(own).signIn(account))
  t.match((await devices[0].whoAmI()).json, { error: 'SessionEnded', reason: 'ended_elsewhere' })
  await devices[2].signIn(account)
  t.same(
    tally(await times(2, (index) => devices[index + 1].whoAmI())),
    { 200: 2 },
    'signing in again adds no device',
  )

  issuer.on('/oauth/revoke', (call) => call.reply(503))
  issuer.calls = []
  await devices[1].post('/logout')
  t.equal(await own.stop(), 0, 'a shutdown does not wait out the pauses between tries')
  t.ok(issuer.to('/oauth/revoke').length <= 3)
  t.ok(own.logs().some(({ msg }) => msg === 'revocation failed'))
})
