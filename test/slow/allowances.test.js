// The real PDS with its limits on: 3,000 calls in five minutes and 1,000 uploads a day, for our one
// address.
import t from 'tap'
import { Browser, outcome } from '../support/browser.js'
import { freePort, times } from '../support/util.js'
import { realWorld } from '../support/world.js'

// The limit on one session is raised out of the way, so that only the share is at work.
const settings = { RATE_LIMIT_XRPC: '1000000', INTERNAL_KEYS: 'k'.repeat(32) }

/**
 * Calls from `width` loops at once, each until it is told to wait for long. Gives the successes and
 * the last refusal.
 */
async function flatOut(width, call) {
  const result = { passed: 0 }
  await times(width, async (loop) => {
    for (;;) {
      const reply = await call(loop)
      if (reply.status === 200) result.passed++
      else if (reply.headers['retry-after'] !== '1')
        return Object.assign(result, { refusal: reply })
    }
  })
  return result
}

t.test(
  'three accounts calling flat out at two instances leave 20 ordinary users with no refusal',
  async (t) => {
    const { network, bff, second, signedIn } = await realWorld(t, {
      hasLimits: true,
      instances: 2,
      settings,
    })
    const people = []
    for (let count = 0; count < 23; count++) people.push((await signedIn()).browser)
    const either = (browser, turn) => browser.at(turn % 2 ? bff : second).whoAmI()
    const greedy = await Promise.all(
      people.slice(0, 3).map((browser) => flatOut(20, (loop) => either(browser, loop))),
    )
    t.same(
      new Set(greedy.map(({ refusal }) => outcome(refusal))),
      new Set(['429 RateLimitExceeded']),
    )

    const replies = []
    for (let turn = 0; turn < 30; turn++)
      replies.push(...(await times(20, (index) => either(people[3 + index], turn))))
    t.same(new Set(replies.map(outcome)), new Set(['200']))
    t.notOk(network.pds.calls.some(({ status }) => status === 429))
    t.comment(
      `the three made ${greedy.map(({ passed }) => passed)} calls; ${replies.at(-1).headers['ratelimit-remaining']} left`,
    )
  },
)

t.test(
  'a lone account gets about half of each allowance, on all its devices together',
  async (t) => {
    const INTERNAL_PORT = await freePort()
    const { network, bff, signedIn } = await realWorld(t, {
      hasLimits: true,
      settings: { ...settings, INTERNAL_PORT },
    })
    const [{ account, browser }, other] = [await signedIn(), await signedIn()]
    const devices = [browser, await new Browser(bff).signIn(account)]

    const uploads = await flatOut(4, (loop) =>
      devices[loop % 2].upload(Buffer.from(`${Math.random()}`)),
    )
    t.ok(uploads.passed >= 480 && uploads.passed <= 510, `${uploads.passed} uploads`)
    t.ok(uploads.refusal.headers['retry-after'] > 80_000, 'until the day is over')
    t.equal(outcome(await other.browser.upload(Buffer.from('x'))), '200')

    const calls = await flatOut(10, (loop) => devices[loop % 2].whoAmI())
    t.ok(
      Math.abs(calls.passed - (3000 - uploads.passed) / 2) < 50,
      `${calls.passed} calls: half of what the uploads left`,
    )
    t.equal(outcome(await other.browser.whoAmI()), '200')
    t.equal(
      outcome(await browser.get(`/xrpc/com.atproto.sync.getRepo?did=${account.did}`)),
      '200',
      'its own allowance',
    )

    const internal = (path, headers) =>
      fetch(`http://127.0.0.1:${INTERNAL_PORT}${path}`, { headers })
    const backend = {
      authorization: `Bearer ${settings.INTERNAL_KEYS}`,
      'bff-account': account.did,
    }
    t.equal(
      (await internal('/xrpc/com.atproto.server.getSession', backend)).status,
      200,
      'a backend is exempt',
    )
    const metrics = await (await internal('/metrics')).text()
    for (const kind of ['calls', 'uploads'])
      t.match(metrics, new RegExp(`allowance_left_ratio{kind="${kind}"} 0\\.(4|5)`))
    t.match(metrics, /bff_share_refusals_total{share="allowance"} [1-9]/)
    t.match(
      bff.logs().filter(({ share }) => share),
      { length: 1, 0: { pds: network.pds.url, did: account.did } },
    )
  },
)
