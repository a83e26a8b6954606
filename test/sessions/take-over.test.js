// The wait before a take-over, on a real Redis that answers reads and refuses writes.
import t from 'tap'
import { parseRedisUrl } from '../../dist/src/config/redis-url.js'
import { RedisStore } from '../../dist/src/drivers/redis/redis.js'
import { Background } from '../../dist/src/lib/background.js'
import { deriveSecrets } from '../../dist/src/lib/secrets.js'
import { systemClock as clock } from '../../dist/src/lib/time.js'
import { Refresher } from '../../dist/src/sessions/refresher.js'
import { Turns } from '../../dist/src/sessions/turns.js'
import { RecentWrites } from '../../dist/src/store/recent-writes.js'
import { sealedTables } from '../../dist/src/store/tables.js'
import { startRedis } from '../support/redis.js'
import { sleep } from '../support/util.js'

const log = { info() {}, warn() {}, error() {} }

t.test('time in which Redis refuses writes does not count towards a take-over', async (t) => {
  const redis = await startRedis()
  t.teardown(redis.stop)
  const store = new RedisStore(parseRedisUrl(redis.url), 'test:', log)
  t.teardown(() => store.close())
  await store.open()
  const table = sealedTables(store, deriveSecrets(['s'.repeat(32)]), log)('grant')
  const presented = []
  const exchange = async (record) => {
    presented.push(record.refreshToken)
    return { next: { ...record, refreshToken: 'next' } }
  }
  const parts = {
    clock,
    store,
    background: new Background(),
    turns: new Turns(),
    recentWrites: new RecentWrites(clock),
  }
  const refresher = new Refresher(parts, { table, exchange, queueOf: () => ({}) })

  // Another instance has marked the grant. It can neither renew its lease nor store the new tokens.
  const marked = { id: 'a', version: 1, refreshToken: 'first', refreshBegun: 'another instance' }
  await table.put(marked.id, marked, 60_000)
  await redis.call('config', 'set', 'min-replicas-to-write', '1')
  const waiting = refresher.replace(marked).catch((error) => error)
  await Promise.race([waiting, sleep(4000, undefined, { ref: false })])
  await redis.call('config', 'set', 'min-replicas-to-write', '0')
  t.equal((await waiting).statusCode, 503)
  t.same(presented, [])

  const startedAt = Date.now()
  t.has(
    (await refresher.replace(marked)).record,
    { version: 2, refreshToken: 'next' },
    'a holder that stays silent is replaced',
  )
  t.ok(Date.now() - startedAt >= 5000, 'after a whole wait')
})
