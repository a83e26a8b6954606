import { startRedis } from './redis.js'
import { freePort, times, until } from './util.js'

const online = (primary) =>
  until(async () => (await primary.call('info', 'replication')).includes('state=online'))

/**
 * Each gives the primary that holds the data, its replica, and `promoted`, which ends once the
 * replica has taken over.
 */
export async function startSentinel(t) {
  const primary = await startRedis()
  const replica = await startRedis([`replicaof 127.0.0.1 ${primary.port}`])
  await online(primary)
  const watch = [
    `sentinel monitor main 127.0.0.1 ${primary.port} 1`,
    'sentinel down-after-milliseconds main 2000',
    'sentinel failover-timeout main 3000',
  ]
  const sentinel = await startRedis(watch, ['--sentinel'])
  t.teardown(() => Promise.all([primary, replica, sentinel].map((node) => node.stop())))
  await until(async () =>
    (await sentinel.call('sentinel', 'replicas', 'main')).flat().includes('ok'),
  )
  const promoted = () => until(async () => (await replica.call('role'))[0] === 'master')
  return {
    url: `redis+sentinel://127.0.0.1:${await freePort()},127.0.0.1:${sentinel.port}/main`,
    primary,
    replica,
    sentinel,
    promoted,
  }
}

/**
 * Three primaries, so that a failover can be voted on. The first has most of the slots, and the
 * replica.
 */
export async function startCluster(t) {
  const buses = await times(4, freePort)
  const nodes = await times(4, (index) =>
    startRedis([
      'cluster-enabled yes',
      `cluster-port ${buses[index]}`,
      'cluster-node-timeout 2500',
      'cluster-replica-validity-factor 0',
    ]),
  )
  t.teardown(() => Promise.all(nodes.map((node) => node.stop())))
  const [primary, , , replica] = nodes
  for (const [index, range] of [
    [0, 11_999],
    [12_000, 13_999],
    [14_000, 16_383],
  ].entries())
    await nodes[index].call('cluster', 'addslotsrange', ...range)
  for (const node of nodes)
    for (const [index, other] of nodes.entries())
      await node.call('cluster', 'meet', '127.0.0.1', other.port, buses[index])
  await until(async () =>
    replica.call('cluster', 'replicate', await primary.call('cluster', 'myid')),
  )
  await online(primary)
  for (const node of nodes)
    await until(async () =>
      /state:ok.*slave/s.test(
        (await node.call('cluster', 'info')) + (await node.call('cluster', 'nodes')),
      ),
    )
  const promoted = () => until(async () => (await replica.call('role'))[0] === 'master')
  return {
    url: `redis+cluster://${nodes.map(({ port }) => `127.0.0.1:${port}`)}`,
    primary,
    replica,
    promoted,
  }
}
