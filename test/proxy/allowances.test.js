// How a PDS's RateLimit headers are read, on a simulated clock. test/slow/ has the same against the
// real PDS.
import t from 'tap'
import { Allowances } from '../../dist/src/proxy/allowances.js'

const READ = 'com.atproto.repo.getRecord'
const WRITE = 'com.atproto.repo.createRecord'

function start(config = {}) {
  const world = { now: 2e12, status: 200 }
  const allowances = new Allowances(
    { rateLimitXrpc: 300, ...config },
    { now: () => world.now },
    () => {},
  )
  world.allowances = allowances
  /**
   * Gives whether the call was let through. `said` is the limit, window, remainder and reset that
   * the reply reports.
   */
  world.call = (account, name, said, headers = {}) => {
    const holder = { account, server: 'https://pds.test', sharesAllowances: true }
    const call = { method: name.includes('.get') ? 'GET' : 'POST', path: `/xrpc/${name}`, headers }
    try {
      allowances.check(holder, call)
    } catch {
      return false
    }
    const [limit, window, remaining, reset = window] = said ?? []
    const reply = said && {
      'ratelimit-limit': `${limit}`,
      'ratelimit-policy': `${limit};w=${window}`,
      'ratelimit-remaining': `${remaining}`,
      'ratelimit-reset': `${reset}`,
    }
    allowances.spend(holder, call)({ status: world.status, headers: reply ?? {} })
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

t.test('calls that the PDS refuses before it counts them are given back', async (t) => {
  const world = start()
  world.call('a', READ, [3000, 300, 2999])
  world.status = 400
  t.equal(
    world.count('a', READ, () => undefined),
    4000,
  )
  t.equal(world.allowances.lowestLeft().calls, 2999 / 3000)
  t.equal(world.count('a', READ, allCalls(2999)), 1499, 'but not those that it counted')
})

t.test('a 429, a 5xx and the 4xx of a service that the caller named are not', async (t) => {
  for (const [status, headers] of [[429], [500], [400, { 'atproto-proxy': 'did:web:own.net#x' }]]) {
    const world = start()
    world.call('a', READ, [3000, 300, 2999])
    world.status = status
    t.ok(world.count('a', READ, () => undefined, headers) < 3000, `${status}`)
  }
})

t.test('of windows that answer in turn, one account gets about half', async (t) => {
  for (const [resets, run] of [
    [[290, 100], 1],
    [[100, 290], 1],
    [[290, 260], 1],
    [[290, 100], 50],
    [[290, 180, 70], 1],
  ]) {
    const world = start()
    for (const round of ['first', 'next']) {
      const left = resets.map(() => 1000)
      const calls = world.count('a', READ, (spent) => {
        const turn = Math.floor(spent / run) % resets.length
        return [1000, 300, Math.max(--left[turn], 0), resets[turn]]
      })
      const half = 500 * resets.length
      t.ok(Math.abs(calls - half) <= 60, `${calls} at ${resets}, ${run} at a time, ${round} round`)
      world.now += 302_000
    }
  }
})

t.test('a window that no longer answers, as after a restart, holds nobody back', async (t) => {
  const world = start()
  world.count('a', READ, (spent) => [3000, 300, 3000 - spent, 100])
  for (let spent = 1; spent <= 20; spent++) world.call('b', READ, [3000, 300, 3000 - spent])
  t.ok(world.call('a', READ, [3000, 300, 2979]))
})
