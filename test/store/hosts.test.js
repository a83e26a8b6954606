// Redis as hosts run it: with commands taken away, behind TLS, demoted, and dropping its
// connections.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { createServer as createTlsServer } from 'node:tls'
import t from 'tap'
import { checkRedis } from '../../dist/src/commands/doctor/redis.js'
import { Report } from '../../dist/src/commands/doctor/report.js'
import { parseRedisUrl } from '../../dist/src/config/redis-url.js'
import { RedisStore } from '../../dist/src/drivers/redis/redis.js'
import { startRedis, tlsLines } from '../support/redis.js'
import { certificate } from '../support/tls.js'
import { startSentinel } from '../support/topologies.js'
import { freePort, ROOT, sleep, until } from '../support/util.js'

t.jobs = 3

async function redisFor(t, lines, flags) {
  const redis = await startRedis(lines, flags)
  t.teardown(redis.stop)
  return redis
}

async function open(t, url) {
  const seen = { failovers: 0, warnings: [] }
  const log = { info() {}, error() {}, warn: (_fields, message) => seen.warnings.push(message) }
  const store = new RedisStore(parseRedisUrl(url), 'bff:', log)
  store.onNewServer(() => seen.failovers++)
  t.teardown(() => store.close())
  await store.open()
  return { store, seen }
}

async function clusterOfOne(t, lines = []) {
  const node = await redisFor(t, [
    'cluster-enabled yes',
    `cluster-port ${await freePort()}`,
    'cluster-announce-ip 127.0.0.1',
    ...lines,
  ])
  await node.call('cluster', 'addslotsrange', 0, 16_383)
  await until(async () => (await node.call('cluster', 'info')).includes('state:ok'))
  return node
}

/** Relays each connection to the port that `to` gives at that moment. */
async function relayTo(t, server, to) {
  server.on(server.addContext ? 'secureConnection' : 'connection', (socket) => {
    const onward = connect(to(socket), '127.0.0.1')
    for (const [from, other] of [
      [socket, onward],
      [onward, socket],
    ])
      from.on('error', () => other.destroy()).pipe(other)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => void server.close())
  return server.address().port
}

const write = (store) => store.swap(`key${Math.random()}`, undefined, 'value', 60_000)

for (const [command, line] of [
  ['WAIT', 'rename-command WAIT ""'],
  ['WAIT', 'user default on nopass ~* &* +@all -wait'],
  ['INFO', 'rename-command INFO ""'],
]) {
  t.test(`with a replica and ${line}, writes go on after one warning`, async (t) => {
    const primary = await redisFor(t, [
      line,
      ...['CONFIG', 'CLIENT', 'SELECT'].map((name) => `rename-command ${name} ""`),
    ])
    await redisFor(t, [`replicaof 127.0.0.1 ${primary.port}`])
    if (command === 'WAIT')
      await until(async () => (await primary.call('info')).includes('state=online'))
    const { store, seen } = await open(t, primary.url)
    t.ok(await write(store))
    await store.replicate('key')
    await store.replicate('key')
    t.match(seen, { failovers: 0, warnings: { length: 1, 0: `refuses ${command}` } })
  })
}

for (const [scheme, start] of Object.entries({ redis: redisFor, 'redis+cluster': clusterOfOne })) {
  t.test(`${scheme}: a reconnection is no failover, and a restart is one`, async (t) => {
    const redis = await start(t)
    const { store, seen } = await open(t, `${scheme}://127.0.0.1:${redis.port}`)
    await write(store)
    t.ok(await redis.call('client', 'kill', 'type', 'normal'))
    await until(() => write(store))
    t.equal(seen.failovers, 0)
    await redis.stop()
    await redis.start()
    t.ok(await until(() => seen.failovers > 0), 'an idle client notices')
  })
}

for (const [scheme, start] of Object.entries({ redis: redisFor, 'redis+cluster': clusterOfOne })) {
  t.test(`${scheme}: WAIT follows a write of its own, which changes nothing`, async (t) => {
    const primary = await start(t, ['repl-ping-replica-period 3600'])
    const acl = /^ACL SETUSER .*$/m.exec(readFileSync(`${ROOT}docs/storage.md`, 'utf8'))[0]
    await primary.call(...acl.split(' '))
    const replica = await redisFor(t, [`replicaof 127.0.0.1 ${primary.port}`])
    await until(async () => (await primary.call('info')).includes('state=online'))
    const { store, seen } = await open(t, `${scheme}://bff:password@127.0.0.1:${primary.port}`)
    const offset = async () => /master_repl_offset:(\d+)/.exec(await primary.call('info'))[1]
    await store.swap('expiring', undefined, 'value', 600_000)
    await primary.call('set', 'bff:lasting', 'value')
    await primary.call('config', 'set', 'maxmemory', 1)
    for (const key of ['expiring', 'lasting', 'missing']) {
      const before = await offset()
      await store.replicate(key)
      t.not(await offset(), before, `${key}, on a full Redis`)
    }
    await primary.call('config', 'set', 'maxmemory', 0)
    t.same(await replica.dump(), { 'bff:expiring': 'value', 'bff:lasting': 'value' })
    t.ok((await primary.call('pttl', 'bff:expiring')) > 0)
    t.equal(await primary.call('pttl', 'bff:lasting'), -1)

    replica.freeze()
    await store.swap('new', undefined, 'value', 600_000)
    await primary.call('client', 'kill', 'user', 'bff')
    await until(() => store.get('new'))
    await t.rejects(store.replicate('new'), { message: /No Redis replica has confirmed/ })
    replica.thaw()
    await until(() => store.replicate('new').then(() => true))
    t.same(seen.warnings, [])
  })
}

t.test('without INFO, a reconnection counts as a failover', async (t) => {
  const redis = await redisFor(t, ['rename-command INFO ""'])
  const { store, seen } = await open(t, redis.url)
  await write(store)
  await redis.call('client', 'kill', 'type', 'normal')
  await until(() => write(store))
  t.equal(seen.failovers, 1)
})

t.test('a demoted primary serves every read, until its address leads to a successor', async (t) => {
  const [old, successor] = await Promise.all([redisFor(t), redisFor(t)])
  let current = old
  const port = await relayTo(t, createServer(), () => current.port)
  const { store, seen } = await open(t, `redis://127.0.0.1:${port}`)
  await store.swap('kept', undefined, 'value', 60_000)
  const nowhere = await freePort()
  await old.call('replicaof', '127.0.0.1', nowhere)
  const outcomes = new Set()
  for (let turn = 0; turn < 30; turn++, await sleep(40)) {
    outcomes.add(await write(store).catch((error) => error.code))
    outcomes.add(await store.get('kept'))
  }
  t.same([...outcomes], ['READONLY', 'value'])
  await old.call('replicaof', 'no', 'one')
  t.ok(await write(store))
  await sleep(1100)
  t.equal(seen.failovers, 0, 'it lost nothing, so there is no pause')

  await old.call('replicaof', '127.0.0.1', nowhere)
  await t.rejects(write(store))
  current = successor
  await until(() => write(store))
  t.equal(seen.failovers, 1)
  t.equal(await successor.call('dbsize'), 1)
})

t.test('under Sentinel too, a demoted primary serves reads and is then left', async (t) => {
  const { url, primary, replica, sentinel, promoted } = await startSentinel(t)
  const { store, seen } = await open(t, url)
  await store.swap('kept', undefined, 'value', 60_000)
  await store.replicate('kept')
  await primary.call('replicaof', '127.0.0.1', await freePort())
  for (let turn = 0; turn < 10; turn++, await sleep(40)) {
    await t.rejects(write(store))
    t.equal(await store.get('kept'), 'value')
  }
  await until(() => sentinel.call('sentinel', 'failover', 'main'))
  await promoted()
  await until(() => write(store))
  t.equal(seen.failovers, 1)
  t.equal(await replica.call('dbsize'), 2)
})

t.test('a failover lasts while Redis loads its data', async (t) => {
  const slow = [
    'appendonly no',
    'key-load-delay 50000',
    'loading-process-events-interval-bytes 1024',
    'rdbcompression no',
  ]
  const redis = await redisFor(t, slow)
  const { store, seen } = await open(t, redis.url)
  for (let key = 0; key < 40; key++)
    await store.swap(`key${key}`, undefined, 'x'.repeat(2000), 60_000)
  await redis.call('save')
  await redis.stop()
  await redis.start()
  await until(() => store.get('key0'))
  t.ok(seen.failovers > 1)
})

t.test('the ACL in the docs is enough for a cluster', async (t) => {
  const node = await clusterOfOne(t)
  await node.call(
    .../^ACL SETUSER .*$/m.exec(readFileSync(`${ROOT}docs/storage.md`, 'utf8'))[0].split(' '),
  )
  const url = `redis+cluster://bff:password@127.0.0.1:${node.port}`
  const { store, seen } = await open(t, url)
  const lines = []
  await checkRedis(
    new Report((line) => lines.push(line.slice(0, 2))),
    { redisPrefix: 'bff:' },
    parseRedisUrl(url),
    store,
  )
  t.same(lines, ['ok', 'ok', 'ok', 'ok', 'ok'])
  t.ok(await write(store))
  await store.replicate('key')
  t.same(seen, { failovers: 0, warnings: [] })
})

// The certificate is for localhost and 127.0.0.1, and not for 127.0.0.2.
const BOTH = 'bind 127.0.0.1 127.0.0.2'

t.test(
  "a cluster node that is announced by address is checked against the URL's name",
  async (t) => {
    const port = await freePort()
    await clusterOfOne(t, [
      ...tlsLines(port),
      BOTH,
      'tls-cluster yes',
      'cluster-announce-ip 127.0.0.2',
    ])
    t.ok(await write((await open(t, `rediss+cluster://localhost:${port}`)).store))
    await t.rejects(write((await open(t, `rediss+cluster://127.0.0.2:${port}`)).store))
  },
)

t.test("so is a sentinel's primary, and the sentinel gets SNI", async (t) => {
  const port = await freePort()
  await redisFor(t, [...tlsLines(port), BOTH])
  const watch = [
    ...tlsLines(await freePort()),
    'tls-replication yes',
    `sentinel monitor main 127.0.0.2 ${port} 1`,
  ]
  const sentinel = await redisFor(t, watch, ['--sentinel'])
  const names = new Set()
  const { cert, key } = certificate()
  const front = await relayTo(
    t,
    createTlsServer({ cert, key }),
    (socket) => names.add(socket.servername) && sentinel.port,
  )
  t.ok(await write((await open(t, `rediss+sentinel://localhost:${front}/main`)).store))
  t.same([...names], ['localhost'])
})
