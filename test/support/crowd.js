// A crowd of expired sessions that return at once to a slow token endpoint. The servers are fakes,
// because the real PDS cannot sign thousands in within minutes. Like it, they spend a token even if
// its sender has stopped listening.
import { readFileSync } from 'node:fs'
import pLimit from 'p-limit'
import { deploy, NODE_OPTIONS, onFolder, production } from './bff.js'
import { Browser, outcome } from './browser.js'
import { startFakeNetwork } from './fake-network.js'
import { startRedis } from './redis.js'
import { sleep, times } from './util.js'

/** Makes the token endpoint serve refreshes one after another. Gives what it sees. */
function slowDown(issuer, perSecond) {
  const seen = { waiting: 0, mostWaiting: 0 }
  let busyUntil = 0
  issuer.reset()
  issuer.on('/token', async (call, next) => {
    if (!call.form.refresh_token) return next()
    busyUntil = Math.max(busyUntil, Date.now()) + 1000 / perSecond
    seen.mostWaiting = Math.max(seen.mostWaiting, ++seen.waiting)
    await sleep(busyUntil - Date.now())
    seen.waiting--
    return next()
  })
  return seen
}

export async function runCrowd(t, { size, perSecond, store }) {
  const [network, redis] = await Promise.all([
    startFakeNetwork(),
    store === 'redis' ? startRedis() : undefined,
  ])
  t.teardown(() => Promise.all([network.close(), redis?.stop()]))
  const settings = {
    ...production(redis),
    ...(!redis && onFolder()),
    NODE_OPTIONS,
    LOG_LEVEL: 'error',
  }
  const [bff] = await deploy(t, network, settings)
  network.tokenLife = 1
  const accounts = await times(size, () => network.createAccount())
  const browsers = await pLimit(16).map(accounts, (account) => new Browser(bff).signIn(account))
  network.tokenLife = 3600
  // A new process has no nonce, and its peak memory is the crowd's.
  await Promise.all([bff.restart(), sleep(1000)])

  const seen = slowDown(network.issuer, perSecond)
  const deadline = Date.now() + (2000 * size) / perSecond + 60_000
  const answers = {}
  async function callUntilServed(browser) {
    while (Date.now() < deadline) {
      const reply = await browser.whoAmI()
      answers[outcome(reply)] = (answers[outcome(reply)] ?? 0) + 1
      if (reply.status < 500) return reply.status === 200
      await sleep(Number(reply.headers['retry-after'] ?? 2) * 1000)
    }
    return false
  }
  const crowd = Promise.all(browsers.map(callUntilServed))
  await sleep(3000)
  const emptyPars = network.issuer.to('/par').length
  await new Browser(bff).signIn(network.createAccount())
  const waitingAtSignIn = size - (answers['200'] ?? 0)

  const lost = (await crowd).filter((isServed) => !isServed).length
  const peak = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${bff.pid()}/status`, 'utf8'))[1]
  return {
    lost,
    answers,
    emptyPars,
    waitingAtSignIn,
    mostAtServer: seen.mostWaiting,
    peakMiB: Math.round(peak / 1024),
  }
}
