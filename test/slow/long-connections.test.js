// WebSockets and event streams: what ends them, what they cost, and what one stranger's can take.
import { once } from 'node:events'
import { get } from 'node:http'
import { connect } from 'node:net'
import pLimit from 'p-limit'
import t from 'tap'
import WebSocket from 'ws'
import { startApp } from '../forward/app.js'
import { CLI, deploy, NODE_24, production } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { storeSessions } from '../support/devices.js'
import { rewriteRecords } from '../support/records.js'
import { sleep, times, until } from '../support/util.js'
import { fakeWorld, realWorld } from '../support/world.js'

const app = await startApp(t)
app.handle = (_request, response) =>
  response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':\n')
const settings = { FORWARD_TO: app.url }
t.jobs = 4

/** Gives an open socket, or the status of the refusal. */
function openSocket({ bff, cookie }) {
  const socket = new WebSocket(`ws://127.0.0.1:${bff.port}/`, { headers: cookie && { cookie } })
  return new Promise((resolve) => {
    socket.on('message', () => resolve(socket))
    socket.on('error', ({ message }) => resolve(message))
  })
}

/** A socket and a stream. The function that it gives counts those that are still open. */
async function openBoth(browser) {
  const headers = browser.cookie && { cookie: browser.cookie }
  const [stream] = await once(
    get({ host: '127.0.0.1', port: browser.bff.port, headers, agent: false }),
    'response',
  )
  stream.on('error', () => {}).resume()
  const socket = await openSocket(browser)
  return () => Number(socket.readyState === WebSocket.OPEN) + Number(!stream.destroyed)
}

t.test(
  "one sign-out closes that browser's sockets and streams at two instances, and no others",
  async (t) => {
    const { bff, second, signedIn } = await realWorld(t, { settings, instances: 2 })
    const { account, browser } = await signedIn()
    const otherDevice = await new Browser(bff).signIn(account)
    const [here, there] = [await openBoth(browser), await openBoth(browser.at(second))]
    const others = await Promise.all(
      [otherDevice, otherDevice.at(second), new Browser(bff)].map(openBoth),
    )
    await browser.post('/logout', {})
    await until(() => here() === 0, 3000)
    await until(() => there() === 0, 30_000)
    t.same(
      others.map((count) => count()),
      [2, 2, 2],
    )
  },
)

t.test('watching refreshes nothing and is no use, and an outage closes nothing', async (t) => {
  const { network, redis, bff, signedIn } = await fakeWorld(t, { settings })
  network.tokenLife = 4
  const open = await openBoth((await signedIn()).browser)
  await rewriteRecords(redis, bff, 'session', { lastSeenAt: Date.now() - 2 * 86_400_000 })
  const [before, refreshes] = [await redis.dump(), network.refreshes().length]
  await sleep(27_000)
  t.same([await redis.dump(), network.refreshes().length], [before, refreshes])
  await redis.stop()
  await sleep(27_000)
  t.equal(open(), 2)
})

t.test(
  "under a limit of 1,024 descriptors, one stranger's sockets leave sign-in and /xrpc working",
  async (t) => {
    const { network, redis } = await realWorld(t)
    const limited = ['sh', '-c', 'ulimit -n 1024 && exec "$0" "$1"', NODE_24, CLI]
    const [bff] = await deploy(t, network, { ...production(redis), ...settings }, 1, limited)
    t.match(bff.output(), 'The limit on open files allows 341 forwarded requests')
    const sockets = await pLimit(50).map(Array(700), () => openSocket(new Browser(bff)))
    const idle = await pLimit(50).map(Array(1200), async () => {
      const socket = connect(bff.port, '127.0.0.1').on('error', () => {})
      await once(socket, 'connect')
      return socket
    })
    t.teardown(() => idle.map((socket) => socket.destroy()))
    t.equal(
      sockets.filter((socket) => socket.readyState === WebSocket.OPEN).length,
      171,
      'half of the places',
    )
    t.match(sockets.at(-1), '503')
    const browser = await new Browser(bff).signIn(await network.createAccount())
    t.same([outcome(await browser.whoAmI()), outcome(await browser.get('/readyz'))], ['200', '200'])
    t.equal(
      (await openSocket(browser)).readyState,
      WebSocket.OPEN,
      'an account has a share of its own',
    )
  },
)

t.test('4,000 idle sockets of signed-in people cost under 200 store reads a second', async (t) => {
  const { network, redis, bff } = await fakeWorld(t, {
    settings: { ...settings, LOG_LEVEL: 'warn' },
  })
  const cookies = await storeSessions(bff, await times(4000, () => network.createAccount()))
  const sockets = await pLimit(50).map(cookies, (cookie) => openSocket({ bff, cookie }))
  const reads = async () => Number(/keyspace_hits:(\d+)/.exec(await redis.call('info', 'stats'))[1])
  await sleep(1000)
  const [before, startedAt] = [await reads(), Date.now()]
  await sleep(25_000)
  const rate = ((await reads()) - before) / ((Date.now() - startedAt) / 1000)
  t.ok(rate > 100 && rate < 200, `${Math.round(rate)} a second`)
  t.ok(sockets.every((socket) => socket.readyState === WebSocket.OPEN))
})
