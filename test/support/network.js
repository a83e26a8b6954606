import { createAccount } from '../../dist/src/testing/accounts.js'
import { settingsFor } from '../../dist/src/testing/network.js'
import { findPackages } from '../../dist/src/testing/packages.js'
import { startPds } from '../../dist/src/testing/pds.js'
import { startDns } from './dns.js'
import { relay, startServer } from './server.js'
import { ROOT } from './util.js'

/**
 * The real PDS and PLC directory, each behind a relay that records calls and can inject faults.
 * Given the same `keepIn` folder and `pdsPort` again, they come back with their accounts.
 */
export async function startNetwork({ keepIn, pdsPort, hasLimits } = {}) {
  let running
  const dns = await startDns()
  const pds = await startServer((call) => relay(call, running.pdsPort), { port: pdsPort })
  const plc = await startServer((call) => relay(call, running.plcPort))
  /** For each public host name, a function that gives the port of a running instance. */
  const hosts = new Map()
  const front = await startServer((call) => relay(call, hosts.get(call.headers['x-test-host'])()))

  const options = {
    packages: findPackages(`${ROOT}test/network`),
    publicPort: pds.port,
    front: { suffix: '.bff-suite.net', port: front.port },
    dnsServer: dns.address,
    keepIn,
    hasLimits,
  }
  running = await startPds(options, `${ROOT}.cache/compiled`)
  let accounts = 0

  return {
    ...running.levers,
    pds,
    plc,
    dns,
    hosts,
    settings: settingsFor(pds.url, plc.url, dns.address),
    createAccount: (name = `person${++accounts}`) =>
      createAccount(`http://127.0.0.1:${running.pdsPort}`, name),
    /** The refresh tokens presented, leaving out those that only drew a nonce challenge. */
    refreshes: () =>
      pds.calls.filter(
        (call) => call.form?.refresh_token && call.answer?.error !== 'use_dpop_nonce',
      ),
    async close() {
      for (const server of [pds, plc, front]) server.close()
      await running.stop()
    },
  }
}
