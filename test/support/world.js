import { CLI, deploy, production } from './bff.js'
import { Browser } from './browser.js'
import { startFakeNetwork } from './fake-network.js'
import { startNetwork } from './network.js'
import { startRedis } from './redis.js'

/** A network, a Redis and one deployment, all ended with the test. */
async function world(t, starting, { settings, instances = 1, onOwnNode = false } = {}) {
  const [network, redis] = await Promise.all([starting, startRedis()])
  t.teardown(() => Promise.all([network.close(), redis.stop()]))
  const command = onOwnNode ? [process.execPath, CLI] : undefined
  const another = (test, more, count) =>
    deploy(test, network, { ...production(redis), ...more }, count, command)
  const [bff, second] = await another(t, settings, instances)
  /** A new account, signed in at `at`. */
  async function signedIn(at = bff, parameters = undefined) {
    const account = await network.createAccount()
    return { account, browser: await new Browser(at).signIn(account, parameters) }
  }
  return { network, redis, bff, second, another, signedIn }
}

export const realWorld = (t, options) => world(t, startNetwork(options), options)
export const fakeWorld = (t, options) => world(t, startFakeNetwork(options), options)
