import t from 'tap'
import { parseRedisUrl } from '../../dist/src/config/redis-url.js'
import { MemoryStore } from '../../dist/src/drivers/memory.js'
import { RedisStore } from '../../dist/src/drivers/redis/redis.js'
import { createLogger } from '../../dist/src/lib/log.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { storeContract } from '../store/contract.js'
import { deploy, production } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { startNetwork } from '../support/network.js'
import { startRedis } from '../support/redis.js'
import { startCluster, startSentinel } from '../support/topologies.js'
import { sleep, times, until } from '../support/util.js'

const network = await startNetwork()
t.teardown(network.close)
t.jobs = 2

async function redisContract(t, url) {
  const store = new RedisStore(parseRedisUrl(url), 'contract[*]:', createLogger('silent'))
  t.teardown(() => store.close())
  await store.open()
  await storeContract(t, store)
  const keys = []
  for await (const key of store.keys()) keys.push(key)
  t.same(keys.sort(), ['extended', 'set'])
}

for (const [name, start] of Object.entries({ Sentinel: startSentinel, Cluster: startCluster })) {
  t.test(
    `${name}: a failover under load, with rotated tokens that the replica never received`,
    async (t) => {
      const { url, primary, replica, promoted } = await start(t)
      await redisContract(t, url)
      const [a, b] = await deploy(t, network, production({ url }), 2)
      const account = await network.createAccount()
      // Enough that some grants are on the failing node, whatever their slots.
      const browsers = await times(8, () => new Browser(a).signIn(account))
      const id = `${a.url}/oauth-client-metadata.json`

      const refreshAll = (some) =>
        Promise.all(some.map(async (browser) => outcome(await browser.post('/session/refresh'))))
      const presented = () =>
        network
          .refreshes()
          .filter((call) => call.form.client_id === id)
          .map((call) => call.form.refresh_token)
      replica.freeze()
      const whileLagging = await refreshAll(browsers)
      t.ok(whileLagging.includes('503 StoreUnavailable'))
      t.equal(
        presented().length,
        whileLagging.filter((one) => one === '200').length,
        'a lagging replica stops a refresh before it begins',
      )
      replica.thaw()

      // Now the replica is cut off for good, and the primary goes on alone.
      await replica.call('config', 'set', 'masterauth', 'wrong')
      await replica.call('client', 'kill', 'type', 'master')
      await until(async () =>
        (await primary.call('info', 'replication')).includes('connected_slaves:0'),
      )
      t.same(new Set(await refreshAll(browsers)), new Set(['200']))
      const offset = async (node) =>
        Number(/master_repl_offset:(\d+)/.exec(await node.call('info', 'replication'))[1])
      t.ok((await offset(primary)) > (await offset(replica)), 'the replica lacks the new tokens')

      const seen = new Set()
      let isLoading = true
      const load = times(browsers.length, async (index) => {
        for (let turn = 0; isLoading; await sleep(200))
          seen.add(outcome(await browsers[index].at(turn++ % 2 ? a : b).whoAmI()))
      })
      await primary.stop()
      await promoted()
      for (const browser of browsers)
        await until(
          async () =>
            outcome(await browser.at(b).post('/session/refresh')) !== '503 StoreUnavailable',
        )
      isLoading = false
      await load

      t.same(
        [...seen].filter((one) => !/^(200|503)/.test(one)),
        [],
      )
      for (const browser of browsers) t.equal(outcome(await browser.whoAmI()), '200')
      const tokens = presented()
      t.equal(new Set(tokens).size, tokens.length, 'no token was presented twice')
      t.equal(outcome(await browsers[0].post('/logout')), '204')
    },
  )
}

t.test('the in-process store keeps the contract', (t) =>
  storeContract(t, new MemoryStore(systemClock)),
)

t.test('a single Redis keeps the contract', async (t) => {
  const redis = await startRedis()
  t.teardown(redis.stop)
  await redisContract(t, redis.url)
})
