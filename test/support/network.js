import { once } from 'node:events'
import { request } from 'undici'
import { startDns } from './dns.js'
import { relay, startServer } from './server.js'
import { ROOT, startProcess } from './util.js'

/**
 * The real PDS and PLC directory, each behind a relay that records calls and can inject faults.
 * Given the same `keepIn` folder and `pdsPort` again, they come back with their accounts.
 */
export async function startNetwork({ keepIn, pdsPort, hasLimits } = {}) {
  let ports
  const dns = await startDns()
  const pds = await startServer((call) => relay(call, ports.pdsPort), { port: pdsPort })
  const plc = await startServer((call) => relay(call, ports.plcPort))
  /** For each public host name, a function that gives the port of a running instance. */
  const hosts = new Map()
  const front = await startServer((call) => relay(call, hosts.get(call.headers['x-test-host'])()))

  const folder = `${ROOT}test/network`
  const options = JSON.stringify({
    publicPort: pds.port,
    frontPort: front.port,
    dnsServer: dns.address,
    keepIn,
    hasLimits,
  })
  const child = startProcess(`${folder}/node_modules/.bin/node`, [`${folder}/server.js`, options], {
    env: { PATH: process.env.PATH, NODE_COMPILE_CACHE: `${ROOT}.cache/compiled` },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  })
  const died = child.exited.then(() =>
    Promise.reject(new Error(`the test network stopped: ${child.output}`)),
  )
  ports = (await Promise.race([once(child, 'message'), died]))[0]

  const waiting = []
  child.on('message', ({ id, result, error }) =>
    error ? waiting[id].reject(new Error(error)) : waiting[id].resolve(result),
  )
  const levers = ['setTokenLife', 'grants', 'revoke', 'forgetJwks', 'changeHandle'].map((lever) => [
    lever,
    (...args) =>
      new Promise((resolve, reject) =>
        child.send({ id: waiting.push({ resolve, reject }) - 1, lever, args }),
      ),
  ])
  let accounts = 0

  return {
    ...Object.fromEntries(levers),
    pds,
    plc,
    dns,
    hosts,
    settings: {
      PLC_URL: plc.url,
      HANDLE_RESOLVER_URL: pds.url,
      DEFAULT_SERVICE: pds.url,
      DNS_SERVERS: dns.address,
      ALLOW_PRIVATE_HOSTS: 'localhost',
    },
    async createAccount(name = `person${++accounts}`) {
      const account = {
        handle: `${name}.test`,
        email: `${name}@bff-suite.net`,
        password: 'demo-password',
      }
      const { body } = await request(
        `http://127.0.0.1:${ports.pdsPort}/xrpc/com.atproto.server.createAccount`,
        {
          method: 'POST',
          headers: { 'content-type': 'application/json' },
          body: JSON.stringify(account),
        },
      )
      const { did, message } = await body.json()
      if (!did) throw new Error(message)
      return { ...account, did }
    },
    /** The refresh tokens presented, leaving out those that only drew a nonce challenge. */
    refreshes: () =>
      pds.calls.filter(
        (call) => call.form?.refresh_token && call.answer?.error !== 'use_dpop_nonce',
      ),
    async close() {
      for (const server of [pds, plc, front]) server.close()
      await child.stop()
    },
  }
}
