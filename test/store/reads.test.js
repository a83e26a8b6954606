// Reads that share a command, and the sessions that an instance keeps ready.
import t from 'tap'
import { parseRedisUrl } from '../../dist/src/config/redis-url.js'
import { RedisStore } from '../../dist/src/drivers/redis/redis.js'
import { endOfTurn } from '../../dist/src/lib/end-of-turn.js'
import { createLogger } from '../../dist/src/lib/log.js'
import { outcome } from '../support/browser.js'
import { startRedis } from '../support/redis.js'
import { freePort, times, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

async function countCommands(redis, work) {
  await redis.call('config', 'resetstat')
  await work()
  const stats = await redis.call('info', 'commandstats')
  const count = (name) => Number(new RegExp(`cmdstat_${name}:calls=(\\d+)`).exec(stats)?.[1] ?? 0)
  return { get: count('get'), mget: count('mget') }
}

async function openStore(t, url) {
  const store = new RedisStore(parseRedisUrl(url), 'bff:', createLogger('silent'))
  t.teardown(() => store.close())
  await store.open()
  await store.swap('a', undefined, 'one', 60_000)
  await store.swap('b', undefined, 'two', 60_000)
  return store
}

const SERVERS = {
  'a plain Redis': { sent: { get: 0, mget: 1 } },
  'an ACL without MGET': { lines: ['user default on nopass ~* +@all -mget'] },
  'a host that has removed MGET': { lines: ['rename-command MGET ""'] },
  'a cluster': { isCluster: true, scheme: 'redis+cluster' },
  'a cluster behind a plain address': { isCluster: true },
}

for (const [name, server] of Object.entries(SERVERS)) {
  const { lines = [], isCluster, scheme = 'redis', sent = { get: 4, mget: 0 } } = server
  t.test(`${name} gives each of a turn's reads its own value`, async (t) => {
    const cluster = [
      'cluster-enabled yes',
      `cluster-port ${await freePort()}`,
      'cluster-announce-ip 127.0.0.1',
    ]
    const redis = await startRedis(isCluster ? cluster : lines)
    t.teardown(redis.stop)
    if (isCluster) {
      await redis.call('cluster', 'addslotsrange', 0, 16_383)
      await until(async () => (await redis.call('cluster', 'info')).includes('state:ok'))
    }
    const store = await openStore(t, `${scheme}://127.0.0.1:${redis.port}`)
    async function readAll() {
      const values = await Promise.all(['b', 'none', 'a', 'b'].map((key) => store.get(key)))
      t.strictSame(values, ['two', undefined, 'one', 'two'])
    }
    await readAll()
    t.same(await countCommands(redis, readAll), sent)
  })
}

t.test('a read does not join one that has been sent', async (t) => {
  const redis = await startRedis()
  t.teardown(redis.stop)
  const store = await openStore(t, redis.url)
  redis.freeze()
  const early = Promise.all([store.get('a'), store.get('b')])
  await endOfTurn()
  await endOfTurn()
  const written = store.swap('a', 'one', undefined)
  const late = store.get('a')
  redis.thaw()
  t.strictSame([await early, await written, await late], [['one', 'two'], true, undefined])
})

t.test('with real sessions', async (t) => {
  const { redis, bff, second, signedIn } = await realWorld(t, { instances: 2 })

  await t.test('a sign-out holds at the very next call to a busy instance', async (t) => {
    for (let round = 0; round < 3; round++) {
      const { browser } = await signedIn()
      const elsewhere = browser.copy().at(second)
      let isOver = false
      t.equal(outcome(await elsewhere.whoAmI()), '200')
      const busy = times(16, async () => {
        while (!isOver) await elsewhere.copy().get('/session')
      })
      await elsewhere.get('/session')
      const next = elsewhere.copy()
      t.equal((await browser.post('/logout', {})).status, 204)
      t.equal((await next.whoAmI()).status, 401)
      isOver = true
      await busy
    }
  })

  await t.test('a session beyond CACHED_SESSIONS works, and costs a second read', async (t) => {
    const people = [await signedIn(), await signedIn(), await signedIn()]
    async function callAll() {
      for (const { browser } of people) t.equal(outcome(await browser.whoAmI()), '200')
    }
    await callAll()
    t.equal((await countCommands(redis, callAll)).get, 3)
    await bff.restart({ CACHED_SESSIONS: '1' })
    await callAll()
    t.ok((await countCommands(redis, callAll)).get > 3)
  })
})
