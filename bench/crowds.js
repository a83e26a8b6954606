// Peak resident memory under two crowds, each in a new process. The fake PDS can hold calls for as
// long as needed.
import { randomId } from '../dist/src/lib/ids.js'
import { Browser, outcome } from '../test/support/browser.js'
import { storeDevices } from '../test/support/devices.js'
import { latch, times, until } from '../test/support/util.js'
import { report } from './report.js'
import { launch, memory, network } from './rig.js'

const { pds, issuer } = network

async function manyDevices(server) {
  const { INTERNAL_PORT, INTERNAL_KEYS } = server.settings
  const account = network.createAccount()
  await new Browser(server).signIn(account)
  await storeDevices(server, { ...account, pds: pds.url, issuer: issuer.url }, 1999)
  const backend = new Browser({ port: INTERNAL_PORT })
  return times(200, () =>
    backend.whoAmI({ authorization: `Bearer ${INTERNAL_KEYS}`, 'bff-account': account.did }),
  )
}

async function waitingPosts(server) {
  // One account would be refused at its fair share of the calls in flight.
  const people = await times(50, () => new Browser(server).signIn(network.createAccount()))
  const [body, release] = [Buffer.alloc(250 * 1024), latch()]
  let waiting = 0
  pds.on('wait', ({ req, reply }) =>
    req.resume().on('end', () => {
      waiting++
      release.then(() => reply(200, {}))
    }),
  )
  const calls = times(1000, (index) =>
    people[index % 50].send('POST', '/xrpc/net.bench.wait', { body }),
  )
  // The calls settle early only if they fail.
  await Promise.race([until(() => waiting === 1000, 60_000), calls])
  release.open()
  return calls
}

export async function crowds() {
  for (const [name, crowd] of [
    ['2,000 devices, then 200 backend calls at once', manyDevices],
    ['1,000 waiting POSTs of 250 KiB', waitingPosts],
  ]) {
    const server = await launch({ INTERNAL_KEYS: randomId() })
    const atStart = memory(server, 'VmRSS')
    const failed = (await crowd(server)).filter(({ status }) => status !== 200)
    if (failed.length > 0)
      throw new Error(`${name}: ${failed.length} calls failed, as with ${outcome(failed[0])}`)
    report(name, `${memory(server)} MiB peak, ${atStart} MiB at the start`)
    await server.stop()
    network.reset()
  }
}
