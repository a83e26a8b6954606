// How a PDS's RateLimit headers are read, on a simulated clock. test/slow/ has the same against the
// real PDS.
import t from 'tap'
import { Allowances } from '../../dist/src/proxy/allowances.js'

const READ = 'com.atproto.repo.getRecord'
const WRITE = 'com.atproto.repo.createRecord'

function start(config = {}) {
  const world = { now: 2e12 }
  const allowances = new Allowances(
    { rateLimitXrpc: 300, ...config },
    { now: () => world.now },
    () => {},
  )
  /**
   * Gives whether the call was let through. `said` is the limit, window and remainder that the
   * reply reports.
   */
  world.call = (account, name, said, headers = {}) => {
    const holder = { account, server: 'https://pds.test', sharesAllowances: true }
    const call = { method: name.includes('.get') ? 'GET' : 'POST', path: `/xrpc/${name}`, headers }
    try {
      allowances.check(holder, call)
    } catch {
      return false
    }
    const [limit, window, remaining] = said ?? []
    const reply = said && {
      'ratelimit-limit': `${limit}`,
      'ratelimit-policy': `${limit};w=${window}`,
      'ratelimit-remaining': `${remaining}`,
      'ratelimit-reset': `${window}`,
    }
    allowances.spend(holder, call)({ status: 200, headers: reply ?? {} })
    return true
  }
  world.count = (account, name, saidAt, headers) => {
    let calls = 0
    while (calls < 4000 && world.call(account, name, saidAt(calls + 1), headers)) calls++
    return calls
  }
  return world
}
const allCalls = (left) => (spent) => [3000, 300, Math.max(left - spent, 0)]

t.test(
  'half for one account, the last quarter for modest ones, and all again in the next window',
  async (t) => {
    const world = start()
    t.equal(world.count('a', READ, allCalls(3000)), 1500)
    t.equal(world.count('b', WRITE, allCalls(1500)), 750)
    t.equal(world.count('c', READ, allCalls(750)), 60)
    world.now += 302_000
    t.equal(world.count('a', READ, allCalls(3000)), 1500)
  },
)

t.test(
  'an account that only writes has a share too, and its own write limit holds nobody back',
  async (t) => {
    t.equal(start().count('a', WRITE, allCalls(3000)), 1500)
    for (const own of [
      [5000, 3600, 0],
      [10, 300, 0],
    ]) {
      const world = start()
      for (const _ of [1, 2, 3]) t.ok(world.call('a', WRITE, own) && world.call('b', WRITE))
    }
  },
)

t.test('uploads are kept apart from other calls, in any spelling', async (t) => {
  const world = start()
  t.equal(
    world.count('a', 'com.atproto.repo.uploadBlob', (spent) => [1000, 86_400, 1000 - spent]),
    500,
  )
  t.notOk(world.call('a', 'com.atproto.repo.UPLOADblob'))
  t.ok(world.call('a', READ, [3000, 300, 2499]))
})

t.test(
  'no headers, nonsense, a stranger behind the PDS and RATE_LIMIT_XRPC=0 set no limit',
  async (t) => {
    t.equal(
      start().count('a', READ, () => undefined),
      4000,
    )
    t.equal(
      start().count('a', READ, () => ['many', 'x', -1]),
      4000,
    )
    t.equal(
      start().count('a', READ, () => [9, 300, 0], { 'atproto-proxy': 'did:web:own.net#x' }),
      4000,
    )
    t.equal(start({ rateLimitXrpc: 0 }).count('a', READ, allCalls(3000)), 4000)
    const world = start()
    world.count('a', READ, allCalls(3000))
    world.call('b', READ)
    t.ok(world.call('a', READ), 'and a limit that the PDS stops reporting is forgotten')
  },
)
