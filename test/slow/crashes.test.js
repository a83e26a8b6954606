import { connect } from 'node:net'
import t from 'tap'
import { deploy, production } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { startNetwork } from '../support/network.js'
import { startRedis } from '../support/redis.js'
import { latch, sleep, until } from '../support/util.js'

const network = await startNetwork()
t.teardown(network.close)
// These cases mostly wait, so they run side by side, each with its own faults at the token
// endpoint.
t.jobs = 3
const faults = new Map()
network.pds.on('/oauth/token', (call, next) =>
  (faults.get(call.form.client_id) ?? next)(call, next),
)

/** Two instances on a Redis of their own, and a browser whose refreshes the test can hold. */
async function stage(t) {
  const redis = await startRedis()
  t.teardown(redis.stop)
  const [a, b] = await deploy(t, network, production(redis), 2)
  const account = await network.createAccount()
  const browser = await new Browser(a).signIn(account)
  const id = `${a.url}/oauth-client-metadata.json`
  const presented = () =>
    network
      .refreshes()
      .filter((call) => call.form.client_id === id)
      .map((call) => call.form.refresh_token)
  const once = (fault) => faults.set(id, (call, next) => faults.delete(id) && fault(call, next))
  /**
   * Starts a refresh on the first instance, and holds the reply once the server has rotated the
   * token.
   */
  async function hold(signal) {
    const [rotated, release] = [latch(), latch()]
    faults.set(id, (call, next) => {
      call.beforeReply = () =>
        call.status === 200 && faults.delete(id) && (rotated.open() ?? release)
      return next()
    })
    const refreshing = browser
      .send('POST', '/session/refresh', { signal })
      .then(outcome, () => 'left')
    await rotated
    return { refreshing, release: release.open }
  }
  return { redis, a, b, browser, presented, once, hold }
}

const hasNoRepeat = (tokens) => new Set(tokens).size === tokens.length

t.test(
  'a late reply gives its caller 504 but is still stored, and an instance killed with the lease only delays the others',
  async (t) => {
    const { a, b, browser, presented, once, hold } = await stage(t)
    const { refreshing, release } = await hold()
    t.equal(await refreshing, '504 UpstreamTimeout')
    release()
    t.equal(outcome(await browser.whoAmI()), '200')

    once(() => a.stop('SIGKILL'))
    await t.rejects(browser.post('/session/refresh'))
    t.equal(outcome(await browser.at(b).post('/session/refresh')), '200')
    t.equal(presented().length, 3)
  },
)

t.test('a refresh outlasts its lease, its browser and SIGTERM, and is not repeated', async (t) => {
  const { a, b, browser, presented, hold } = await stage(t)
  const abort = new AbortController()
  const { release } = await hold(abort.signal)
  abort.abort()
  // The server has already voided the old access token, so this call has to wait for the new one.
  const waiting = browser.at(b).whoAmI()
  await sleep(10_000)
  const stopping = a.stop()
  await sleep(10_000)
  release()
  t.equal(await stopping, 0)
  t.equal(outcome(await waiting), '200')
  t.equal(presented().length, 1)

  await a.start()
  t.equal(
    outcome(await browser.post('/session/refresh')),
    '200',
    'a restarted instance uses the newest token',
  )
  t.ok(hasNoRepeat(presented()))

  const idle = connect(a.port, '127.0.0.1').on('error', () => {})
  t.teardown(() => idle.destroy())
  const last = await hold()
  const exit = a.stop()
  await sleep(2000)
  last.release()
  t.same(
    [await last.refreshing, await Promise.race([exit, sleep(15_000, 'stalled', { ref: false })])],
    ['200', 0],
    'SIGTERM drains a call, and waits for no idle socket',
  )
})

t.test('Redis restarts, freezes and refuses writes, and the session is kept', async (t) => {
  const { redis, a, b, browser, presented, hold } = await stage(t)
  const works = (at) => until(async () => outcome(await browser.at(at).whoAmI()) === '200')
  const { refreshing, release } = await hold()
  await redis.stop()
  release()
  t.equal(await refreshing, '503 StoreUnavailable')
  // The lease runs out, and the holder is slower than the other instance to find Redis again.
  await sleep(3500)
  process.kill(a.pid(), 'SIGSTOP')
  await redis.start()
  const eager = works(b)
  await sleep(2500)
  process.kill(a.pid(), 'SIGCONT')
  await eager
  t.equal(presented().length, 1, 'the new tokens were saved, and the old one was not replayed')

  for (const [fail, mend] of [
    ['freeze', 'thaw'],
    ['stop', 'start'],
  ]) {
    await works(a)
    await redis[fail]()
    for (const reply of await Promise.all([
      browser.whoAmI(),
      browser.get('/session'),
      browser.post('/logout'),
      browser.get('/readyz'),
    ])) {
      t.same(
        [outcome(reply), reply.headers['retry-after'], reply.setCookies],
        ['503 StoreUnavailable', '2', []],
        fail,
      )
    }
    for (const path of ['/healthz', '/jwks.json', '/oauth-client-metadata.json'])
      t.equal(outcome(await browser.get(path)), '200')
    await redis[mend]()
  }
  await works(a)

  const primary = await startRedis()
  t.teardown(primary.stop)
  primary.freeze()
  await redis.call('replicaof', '127.0.0.1', primary.port)
  t.equal(outcome(await browser.post('/session/refresh')), '503 StoreUnavailable')
  t.equal(presented().length, 1, 'no token is spent while writes fail')
  await redis.call('replicaof', 'no', 'one')
  await until(async () => outcome(await browser.post('/session/refresh')) === '200')
  t.ok(hasNoRepeat(presented()))
})
