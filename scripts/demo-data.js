// What the demo keeps between runs: the product's data folder, and the PDS with its accounts and
// its address.
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { startNetwork } from '../test/support/network.js'
import { freePort, isListening, ROOT } from '../test/support/util.js'
import { fail } from './install.js'

const isTaken = (port) => isListening(port).catch(() => false)

/**
 * The port that the product will listen on. It also names the demo's folder, so that two demos can
 * run side by side.
 */
export async function chosenPort() {
  const port = process.env.PORT || '3000'
  if (!/^\d+$/.test(port) || !(port >= 1 && port <= 65_535))
    fail('PORT must be a whole number from 1 to 65535.')
  if (await isTaken(Number(port))) fail(`Port ${port} is in use. Stop what is there, or set PORT.`)
  return port
}

/**
 * Starts the network of the last run with this `name`, or a new one, for which `populate` makes and
 * gives the accounts.
 */
export async function resumeNetwork({ name, isFresh, populate }) {
  const folder = `${ROOT}.cache/demo/${name}`
  const [keepIn, stateFile] = [`${folder}/pds`, `${folder}/state.json`]
  // The state is written last, so without it the folder is from a first run that was cut short.
  const kept =
    !isFresh && existsSync(stateFile) ? JSON.parse(readFileSync(stateFile, 'utf8')) : undefined
  if (!kept) rmSync(folder, { recursive: true, force: true })
  mkdirSync(keepIn, { recursive: true, mode: 0o700 })

  // The accounts' DID documents name the PDS's port, so it cannot change.
  const pdsPort = kept?.pdsPort ?? (await freePort())
  if (await isTaken(pdsPort))
    fail(`The demo's PDS needs port ${pdsPort}. Free it, or add --fresh to start over`)
  const network = await startNetwork({ keepIn, pdsPort })
  const accounts = kept?.accounts ?? (await populate(network))
  if (!kept) writeFileSync(stateFile, JSON.stringify({ pdsPort, accounts }))
  return { network, accounts, folder }
}
