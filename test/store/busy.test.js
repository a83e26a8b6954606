// This process is paused or crowded, while Redis is well.
import { once } from 'node:events'
import { connect } from 'node:net'
import t from 'tap'
import { parseRedisUrl } from '../../dist/src/config/redis-url.js'
import { RedisStore } from '../../dist/src/drivers/redis/redis.js'
import { createLogger } from '../../dist/src/lib/log.js'
import { systemClock, within } from '../../dist/src/lib/time.js'
import { untilStored } from '../../dist/src/store/recent-writes.js'
import { startRedis } from '../support/redis.js'
import { times, until } from '../support/util.js'

const redis = await startRedis()
const store = new RedisStore(parseRedisUrl(redis.url), 'bff:', createLogger('silent'))
t.teardown(() => {
  store.close()
  return redis.stop()
})
let reconnections = 0
store.onSameServer(() => reconnections++)
await store.open()
await store.swap('key', undefined, 'value', 600_000)

const pause = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
const endOfTurn = () => new Promise(setImmediate)

t.test('a deadline lets a reply that has arrived be read first', async (t) => {
  const socket = connect(redis.port, '127.0.0.1')
  t.teardown(() => socket.destroy())
  await once(socket, 'connect')
  await endOfTurn()
  socket.write('PING\r\n')
  const reply = within(10, once(socket, 'data'), () => t.fail('gave up'))
  pause(500)
  t.equal(String(await reply), '+PONG\r\n')
  await endOfTurn()
})

for (const moment of ['before', 'after']) {
  t.test(`a pause ${moment} the commands are sent fails none of them`, async (t) => {
    await endOfTurn()
    const replies = times(2000, () => store.get('key'))
    if (moment === 'after') await endOfTurn()
    pause(2200)
    t.same([...new Set(await replies)], ['value'])
    t.equal(reconnections, 0)
  })
}

t.test('past the bound, reads are refused first, and a write is repeated', async (t) => {
  const reads = times(10_000, () => store.get('key'))
  const refusedRead = store.get('key').catch((error) => error.name)
  const writes = times(2000, () => store.removeMember('set', 'member'))
  const write = () => store.swap('tokens', undefined, 'new', 60_000)
  const refusedWrite = write().catch((error) => error.name)
  const repeated = untilStored(systemClock, write)
  await Promise.all([reads, writes])
  t.same([await refusedRead, await refusedWrite], ['Overloaded', 'Overloaded'])
  t.equal(await repeated, true)
})

t.test('Redis is blamed only for time in which we listened', async (t) => {
  redis.freeze()
  const unheard = store.get('key')
  pause(2200)
  await t.rejects(unheard, { name: 'Overloaded' })
  await t.rejects(store.get('key'), { name: 'StoreUnavailable' })
  redis.thaw()
  t.ok(await until(() => reconnections > 0), 'the silent connection was dropped')
})
