// Two instances and the real PDS under a seeded run of faults: `npm run soak -- [--seed 1]
// [--seconds 120] [--store folder]`.
import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { deploy, onFolder, production } from '../test/support/bff.js'
import { Browser, outcome } from '../test/support/browser.js'
import { startNetwork } from '../test/support/network.js'
import { startRedis } from '../test/support/redis.js'
import { sleep, times, until } from '../test/support/util.js'
import { causeOfLoss, DOCUMENTED } from './losses.js'

const [ACCOUNTS, DEVICES, TOKEN_LIFE] = [20, 10, 20_000]
const options = {
  seed: { type: 'string', default: '1' },
  seconds: { type: 'string', default: '120' },
  store: { type: 'string', default: 'redis' },
}
const { seed, seconds, store } = parseArgs({ options }).values
if (!(seed >= 1 && seconds >= 1 && seconds <= 3600))
  throw new Error('--seed must be 1 or more, and --seconds 1 to 3600')
if (store !== 'redis' && store !== 'folder') throw new Error('--store must be redis or folder')

/**
 * The Park-Miller generator. Faults and traffic each get their own, so that the faults repeat
 * whatever the timing.
 */
function generator(state) {
  return (choices) => {
    state = (state * 48_271) % 2_147_483_647
    return choices[state % choices.length]
  }
}

const [network, redis] = await Promise.all([
  startNetwork(),
  store === 'redis' ? startRedis() : undefined,
])
const instances = await deploy(
  { teardown() {} },
  network,
  { ...production(redis), ...(!redis && onFolder()) },
  2,
)
await network.setTokenLife(TOKEN_LIFE)

/** The browser keeps its code, which leads to its tokens in the PDS's record of calls. */
async function signIn(at, account) {
  const browser = new Browser(at)
  const callback = await browser.authorize(account)
  const { location } = await browser.get(callback)
  if (location.includes('login_error')) throw new Error(`the sign-in failed: ${location}`)
  return Object.assign(browser, { code: new URL(callback).searchParams.get('code') })
}
const browsers = []
for (let index = 0; index < ACCOUNTS; index++) {
  const account = await network.createAccount()
  browsers.push(...(await times(DEVICES, (device) => signIn(instances[device % 2], account))))
}

const pick = generator(Number(seed))
async function during(begin, end) {
  await begin()
  await sleep(pick([500, 2000, 5000]))
  await end()
}
function upstream(server, ending, fault) {
  return () =>
    during(
      () => server.on(ending, fault),
      () => server.on('', (_call, next) => next()),
    )
}
const kills = []
async function kill(victims) {
  kills.push(Date.now())
  await Promise.all(victims.map((bff) => bff.stop('SIGKILL').then(() => bff.start())))
}
const storeFaults = redis
  ? {
      'Redis killed': () => during(redis.stop, redis.start),
      'Redis frozen': () => during(redis.freeze, redis.thaw),
    }
  : {
      'instance killed': () => kill([pick(instances)]),
      'both instances killed': () => kill(instances),
    }
const faults = {
  'instance restart': () => pick(instances).restart(),
  ...storeFaults,
  'token endpoint 503': upstream(network.pds, '/oauth/token', (call) => call.reply(503, '<html>')),
  'token endpoint 429': upstream(network.pds, '/oauth/token', (call) =>
    call.reply(429, { error: 'slow_down' }),
  ),
  'token endpoint reset': upstream(network.pds, '/oauth/token', (call) => call.res.destroy()),
  'token reply late': upstream(network.pds, '/oauth/token', (call, next) => {
    call.beforeReply = () => sleep(6000)
    return next()
  }),
  'PDS reset': upstream(network.pds, 'getSession', (call) => call.res.destroy()),
  'PLC down': upstream(network.plc, '', (call) => call.reply(500)),
}

const [outcomes, injected] = [{}, {}]
const count = (counts, name) => Object.assign(counts, { [name]: (counts[name] ?? 0) + 1 })
const end = Date.now() + seconds * 1000
const traffic = times(20, async (index) => {
  const choose = generator(Number(seed) + index + 1)
  for (; Date.now() < end; await sleep(100)) {
    // The same browser at both instances at once is what makes a race.
    const browser = choose(browsers)
    await times(2, async (at) =>
      count(
        outcomes,
        await browser
          .at(instances[at])
          .whoAmI()
          .then(outcome, () => 'instance down'),
      ),
    )
  }
})
for (; Date.now() < end; await sleep(1500)) {
  const name = pick(Object.keys(faults))
  count(injected, name)
  await faults[name]()
}
await traffic

// A replayed token shows only at the next refresh, so each session must pass one more.
const lost = []
for (const browser of browsers) {
  const reply = await until(() =>
    browser.post('/session/refresh').then((one) => one.status < 500 && one),
  )
  if (reply.status !== 200) lost.push(browser)
}
await Promise.all(instances.map((bff) => bff.stop()))

const fields = ['access_token', 'refresh_token', 'code', 'code_verifier', 'client_assertion']
const sent = network.pds.calls.flatMap((call) =>
  fields.flatMap((field) => call.form?.[field] ?? call.answer?.[field] ?? []),
)
const cookies = browsers.flatMap((browser) =>
  [...browser.cookies.values()].flatMap((value) => value.split('.')),
)
const { CLIENT_KEYS, SECRETS, DATA_DIR } = instances[0].settings
const keys = redis
  ? [CLIENT_KEYS, SECRETS]
  : readFileSync(`${DATA_DIR}/keys.env`, 'utf8').match(/(?<==).+/g)
const secrets = new Set([...sent, ...cookies, ...keys])
const log = instances.map((bff) => bff.output()).join()
const logged = [...secrets].filter((secret) => log.includes(secret)).length
const refreshes = network.refreshes().filter((call) => call.status === 200).length

const losses = {}
for (const browser of lost) count(losses, causeOfLoss(browser, network.pds.calls, kills))
const unexplained = lost.length - (losses[DOCUMENTED] ?? 0)

console.log({ seed, seconds, store, injected, outcomes, refreshes, losses })
console.log(
  `${lost.length} of ${browsers.length} sessions lost, ${unexplained} outside the documented windows; ${logged} of ${secrets.size} secrets in ${log.split('\n').length} log lines`,
)
await network.close()
process.exit(unexplained + logged > 0 ? 1 : 0)
