// Two instances and the real PDS under a seeded run of faults: `npm run soak -- [--seed 1] [--seconds 120]`.
import { parseArgs } from 'node:util'
import { deploy, production } from '../test/support/bff.js'
import { Browser, outcome } from '../test/support/browser.js'
import { startNetwork } from '../test/support/network.js'
import { startRedis } from '../test/support/redis.js'
import { sleep, times, until } from '../test/support/util.js'

const [ACCOUNTS, DEVICES, TOKEN_LIFE] = [20, 10, 20_000]
const options = { seed: { type: 'string', default: '1' }, seconds: { type: 'string', default: '120' } }
const { seed, seconds } = parseArgs({ options }).values
if (!(seed >= 1 && seconds >= 1 && seconds <= 3600))
  throw new Error('--seed must be 1 or more, and --seconds 1 to 3600')

/** The Park-Miller generator. Faults and traffic each get their own, so that the faults repeat whatever the timing. */
function generator(state) {
  return (choices) => {
    state = (state * 48_271) % 2_147_483_647
    return choices[state % choices.length]
  }
}

const [network, redis] = await Promise.all([startNetwork(), startRedis()])
const instances = await deploy({ teardown() {} }, network, production(redis), 2)
await network.setTokenLife(TOKEN_LIFE)
const browsers = []
for (let index = 0; index < ACCOUNTS; index++) {
  const account = await network.createAccount()
  browsers.push(...(await times(DEVICES, (device) => new Browser(instances[device % 2]).signIn(account))))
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
const faults = {
  'instance restart': () => pick(instances).restart(),
  'Redis killed': () => during(redis.stop, redis.start),
  'Redis frozen': () => during(redis.freeze, redis.thaw),
  'token endpoint 503': upstream(network.pds, '/oauth/token', (call) => call.reply(503, '<html>')),
  'token endpoint 429': upstream(network.pds, '/oauth/token', (call) => call.reply(429, { error: 'slow_down' })),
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
let lost = 0
for (const browser of browsers) {
  const reply = await until(() => browser.post('/session/refresh').then((one) => one.status < 500 && one))
  if (reply.status !== 200) lost++
}
await Promise.all(instances.map((bff) => bff.stop()))

const fields = ['access_token', 'refresh_token', 'code', 'code_verifier', 'client_assertion']
const sent = network.pds.calls.flatMap((call) =>
  fields.flatMap((field) => call.form?.[field] ?? call.answer?.[field] ?? []),
)
const cookies = browsers.flatMap((browser) => [...browser.cookies.values()].flatMap((value) => value.split('.')))
const secrets = new Set([...sent, ...cookies, instances[0].settings.CLIENT_KEYS, instances[0].settings.SECRETS])
const log = instances.map((bff) => bff.output()).join()
const logged = [...secrets].filter((secret) => log.includes(secret)).length
const refreshes = network.refreshes().filter((call) => call.status === 200).length

console.log({ seed, seconds, injected, outcomes, refreshes })
console.log(
  `${lost} of ${browsers.length} sessions lost; ${logged} of ${secrets.size} secrets in ${log.split('\n').length} log lines`,
)
await network.close()
process.exit(lost + logged > 0 ? 1 : 0)
