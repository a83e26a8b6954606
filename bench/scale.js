// Steady calls when many sessions are in use, each called in turn.
import { compare, report } from './report.js'
import { buildRelease, memory, RELEASE, redis, rounds, seed, warm } from './rig.js'

const COUNT = 100_000
/** Every session has then been met, and the compiler has settled. */
const WARM_CALLS = COUNT + 20_000
const ALL_CACHED = {
  CACHED_SESSIONS: String(COUNT),
  NODE_OPTIONS: '--max-semi-space-size=16 --max-old-space-size=1536',
}

async function bytesInRedis() {
  return Number(/used_memory:(\d+)/.exec(await redis.call('info', 'memory'))[1])
}

export async function scale(few) {
  const before = await bytesInRedis()
  const startSubject = await seed(COUNT)
  report('Bytes of Redis a session', Math.round(((await bytesInRedis()) - before) / COUNT))
  const many = {
    'default cache': await startSubject(),
    'all cached': await startSubject(ALL_CACHED),
    [RELEASE]: await startSubject({}, buildRelease(RELEASE)),
  }
  for (const server of Object.values(many)) await warm(server, WARM_CALLS)
  const results = await rounds({ '16 sessions': few, ...many })
  compare(results, 'default cache', '16 sessions')
  compare(results, 'default cache', RELEASE)
  compare(results, 'all cached', '16 sessions')
  for (const [name, server] of Object.entries(many)) {
    report(`${COUNT} sessions, ${name}`, `${memory(server)} MiB peak`)
    await server.stop()
  }
}
