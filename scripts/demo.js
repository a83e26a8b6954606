// The product in development mode, against Bluesky's real PDS on loopback. It needs no internet.
// `npm run demo -- nextjs` or `sveltekit` also runs that example behind it, once its packages are
// installed. `npm run demo -- network` runs only the PDS, for an atproto-bff that you start
// yourself. Accounts and sessions are kept from run to run, until `npm run demo -- --fresh`.
import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, mkdirSync } from 'node:fs'
import { devNull } from 'node:os'
import { loadSettings } from '../dist/src/config/env-file.js'
import { howToSignIn, resumeNetwork } from '../dist/src/testing/kept-network.js'
import { offlineSettings } from '../dist/src/testing/offline-settings.js'
import { findPackages } from '../dist/src/testing/packages.js'
import { CLI } from '../test/support/bff.js'
import { startExample } from '../test/support/example.js'
import { freePort, ROOT } from '../test/support/util.js'
import { EXAMPLES, installExample } from './examples.js'
import { fail } from './install.js'

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP']
const VARIANTS = [...EXAMPLES, 'network']

function chosenVariant() {
  const [name, ...extra] = process.argv.slice(2).filter((argument) => argument !== '--fresh')
  if (name === undefined) return undefined
  if (!VARIANTS.includes(name) || extra.length > 0)
    fail(`Usage: npm run demo [-- ${VARIANTS.join(' | ')}] [--fresh]`)
  if (process.env.FORWARD_TO && EXAMPLES.includes(name))
    fail(`The ${name} example takes the place of FORWARD_TO. Give one or the other.`)
  return name
}

/** An example that has this file has a backend. */
function settingsFileOf(name) {
  const file = `${ROOT}examples/${name}/bff.env`
  return name && existsSync(file) ? file : undefined
}

/**
 * The environment's settings over the example's, as `atproto-bff offline` would take them. A .env
 * is not read.
 */
async function chosenSettings() {
  const faults = []
  const ENV_FILE = settingsFileOf(example) ?? devNull
  const given = loadSettings({ ...process.env, ENV_FILE }, faults)
  return offlineSettings(
    { CLIENT_NAME: 'the demo', ...given, ...internal, ENV_FILE: devNull },
    faults,
  )
}

async function internalListener() {
  return {
    INTERNAL_PORT: String(await freePort()),
    INTERNAL_KEYS: randomBytes(32).toString('base64url'),
    INTERNAL_KEYS_FILE: '',
  }
}

/** What an example's backend needs: the way to the internal listener, and a folder for its data. */
function prepareBackend() {
  mkdirSync(`${folder}/app`, { recursive: true })
  return {
    BFF_INTERNAL_URL: `http://127.0.0.1:${internal.INTERNAL_PORT}`,
    BFF_INTERNAL_KEY: internal.INTERNAL_KEYS,
    APP_DATA_DIR: `${folder}/app`,
  }
}

async function startApp(name, forApp) {
  const BFF_URL = settings.PUBLIC_URL || `http://127.0.0.1:${port}`
  const options = {
    env: { ...process.env, BFF_URL, ...forApp },
    stdio: ['ignore', 'inherit', 'inherit'],
  }
  const app = await startExample(`${ROOT}examples/${name}`, 'dev', options)
  console.log(`The example is at ${BFF_URL}/. On its own port, ${app.port}, nobody can sign in.`)
  return app
}

async function runProduct(network) {
  const app = example && (await startApp(example, internal && prepareBackend()))
  const env = {
    ...settings,
    ...network.settings,
    ...(app && { FORWARD_TO: app.url }),
    DATA_DIR: `${folder}/bff`,
  }
  server = spawn(process.execPath, [CLI], { env, stdio: 'inherit', detached: true })
  let hasAppDied = false
  app?.exited.then(() => {
    hasAppDied = !server.killed
    stop()
  })

  const [code] = await once(server, 'exit')
  await Promise.all([network.close(), app?.stop()])
  process.exit(hasAppDied ? 1 : (code ?? 1))
}

function offerNetwork({ settings }) {
  const pairs = Object.entries(settings).map((pair) => pair.join('='))
  console.log(
    `\nLeave this running. In the terminal where you start atproto-bff, first run:\n\nexport ${pairs.join(' ')}`,
  )
}

const variant = chosenVariant()
const example = EXAMPLES.includes(variant) ? variant : undefined
const internal = settingsFileOf(example) && (await internalListener())
const explain = (error) => fail(error.message)
const { settings, port } = variant === 'network' ? {} : await chosenSettings().catch(explain)
// Each port has a folder, so that two demos can run side by side.
const folder = `${ROOT}.cache/demo/${port ?? variant}`
if (example) await installExample(example)

let server
// Until the product runs there is nothing to drain, and exiting ends whatever has been started.
const stop = () => (server ? server.killed || server.kill() : process.exit(1))
for (const signal of SIGNALS) process.on(signal, stop)

console.log('Starting the local PDS …')
const { network, accounts } = await resumeNetwork({
  packages: findPackages(`${ROOT}test/network`),
  folder,
  isFresh: process.argv.includes('--fresh'),
}).catch(explain)
for (const account of accounts) console.log(howToSignIn(account))
if (variant === 'network') offerNetwork(network)
else await runProduct(network)
