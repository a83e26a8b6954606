// The two ways to run the product. Each gives its address, two accounts, and two other
// origins: a sibling, to which SameSite lets the cookie through, and a foreign one.
import { rmSync } from 'node:fs'
import { deploy, onFolder, production } from '../support/bff.js'
import { startNetwork } from '../support/network.js'
import { freePort, ROOT } from '../support/util.js'
import { startApp, startOtherSite } from './app.js'
import { startProgram } from './program.js'

export async function startHttpsSite(t) {
  const network = await startNetwork()
  t.teardown(() => network.close())
  const settings = { ...production(), ...onFolder(), FORWARD_TO: await startApp(t) }
  const [bff] = await deploy(t, network, settings)
  const other = await startOtherSite(t)
  network.hosts.set('other.bff-suite.net', () => other.port)
  return {
    url: bff.url,
    hosts: network.hosts,
    accounts: [await network.createAccount('alice'), await network.createAccount('bob')],
    otherOrigins: ['https://other.bff-suite.net', other.url],
  }
}

/** What `npm run demo` runs, with the tests' app beside the static example. */
export async function startDemoSite(t) {
  const port = await freePort()
  const folder = `${ROOT}.cache/demo/${port}`
  const env = { PORT: port, STATIC_DIR: `${ROOT}examples/static`, FORWARD_TO: await startApp(t) }
  // Teardowns run in reverse, so this comes after the demo has stopped.
  t.teardown(() => rmSync(folder, { recursive: true, force: true }))
  const command = [process.execPath, `${ROOT}scripts/demo.js`, '--fresh']
  const demo = await startProgram(t, command, { port, env })

  const offers = [...demo.output.matchAll(/Sign in as (\S+) with the password (\S+)/g)]
  const other = await startOtherSite(t)
  return {
    url: `http://127.0.0.1:${port}`,
    hosts: new Map(),
    accounts: offers.map(([, handle, password]) => ({ handle, password })),
    otherOrigins: [`http://127.0.0.1:${other.port}`, other.url],
  }
}
