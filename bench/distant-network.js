// The fake network behind TLS fronts that hold every request for a while. Handshakes are real, and
// are not held.
import { approve } from '../test/support/browser.js'
import { startFakeNetwork } from '../test/support/fake-network.js'
import { relay, startServer } from '../test/support/server.js'
import { certificate } from '../test/support/tls.js'
import { sleep } from '../test/support/util.js'

export const DELAY = 50

/** Without an entryway the PDS is its own issuer: the two share an origin and a nonce. */
export async function startDistantNetwork({ hasEntryway }) {
  const fake = await startFakeNetwork()
  /** When each request arrived, and when it was passed on. */
  const trips = []
  async function startFront(name, serverFor) {
    async function hold(call) {
      const from = performance.now()
      await sleep(DELAY)
      trips.push({ from, to: performance.now() })
      await relay(call, serverFor(call).port)
    }
    const front = await startServer(hold, { tls: true })
    // The peers refuse https at `localhost`.
    const host = `${name}.bff-suite.net`
    fake.dns.a[host] = ['127.0.0.1']
    return Object.assign(front, { url: `https://${host}:${front.port}` })
  }
  const directory = await startFront('plc', () => fake.directory)
  const pds = await startFront('pds', ({ path }) =>
    /^\/xrpc\/|protected-resource$/.test(path) ? fake.pds : fake.issuer,
  )
  const issuer = hasEntryway ? await startFront('entryway', () => fake.issuer) : pds
  const fronts = [...new Set([directory, pds, issuer])]
  // The fakes name these addresses in their documents, and expect them in proofs.
  fake.pds.url = pds.url
  fake.issuer.url = issuer.url
  if (!hasEntryway) fake.nonces.pds = fake.nonces.issuer

  return {
    fake,
    settings: {
      ...fake.settings,
      PLC_URL: directory.url,
      HANDLE_RESOLVER_URL: directory.url,
      DEFAULT_SERVICE: issuer.url,
      ALLOW_PRIVATE_HOSTS: Object.keys(fake.dns.a).join(),
      NODE_EXTRA_CA_CERTS: certificate().path,
    },
    /** The person's own visit, which is not timed and so needs no front. */
    approve: (address, account) =>
      approve(address.replace(issuer.url, `http://127.0.0.1:${fake.issuer.port}`), account),
    connections: () => fronts.reduce((sum, front) => sum + front.connections, 0),
    /** The most requests since `start` that were held one after another. */
    longestChain(start) {
      let [length, end] = [0, start]
      for (const { from, to } of trips) if (from >= end) [length, end] = [length + 1, to]
      return length
    },
    nameNoKeepAliveTime() {
      // Node adds its Keep-Alive header only to a reply that has no Connection header.
      fake.pds.intercept = (call, next) => {
        call.res.setHeader('connection', 'keep-alive')
        return next()
      }
    },
    close() {
      for (const server of [...fronts, fake, fake.dns]) server.close()
    },
  }
}
