// The product in development mode, against Bluesky's real PDS on loopback. It needs no internet.
// `npm run demo -- nextjs` or `sveltekit` also runs that example behind it, once its packages are
// installed. `npm run demo -- network` runs only the PDS, for an atproto-bff that you start
// yourself. Accounts and sessions are kept from run to run, until `npm run demo -- --fresh`.
import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, mkdirSync } from 'node:fs'
import { devNull } from 'node:os'
import { CLI } from '../test/support/bff.js'
import { startExample } from '../test/support/example.js'
import { createProfile } from '../test/support/profile.js'
import { freePort, ROOT } from '../test/support/util.js'
import { chosenPort, resumeNetwork } from './demo-data.js'
import { EXAMPLES, installExample } from './examples.js'
import { fail } from './install.js'

const PEOPLE = [
  { name: 'alice', displayName: 'Alice', colour: [11, 92, 213] },
  { name: 'bob', displayName: 'Bob', colour: [196, 84, 28] },
]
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

async function populate(network) {
  const accounts = []
  for (const { name, displayName, colour } of PEOPLE) {
    const account = await network.createAccount(name)
    await createProfile(network, account, displayName, colour)
    accounts.push(account)
  }
  return accounts
}

/**
 * An example with a `bff.env` has a backend. Gives what the product and the example then need to
 * find each other.
 */
async function backendOf(name, folder) {
  const ENV_FILE = `${ROOT}examples/${name}/bff.env`
  if (!existsSync(ENV_FILE)) return {}
  const port = String(await freePort())
  const key = randomBytes(32).toString('base64url')
  mkdirSync(`${folder}/app`, { recursive: true })
  return {
    forProduct: {
      ENV_FILE,
      INTERNAL_HOST: '127.0.0.1',
      INTERNAL_PORT: port,
      INTERNAL_KEYS: key,
      INTERNAL_KEYS_FILE: '',
    },
    forApp: {
      BFF_INTERNAL_URL: `http://127.0.0.1:${port}`,
      BFF_INTERNAL_KEY: key,
      APP_DATA_DIR: `${folder}/app`,
    },
  }
}

async function startApp(name, settings) {
  const BFF_URL = process.env.PUBLIC_URL || `http://127.0.0.1:${process.env.PORT || 3000}`
  const options = {
    env: { ...process.env, BFF_URL, ...settings },
    stdio: ['ignore', 'inherit', 'inherit'],
  }
  const app = await startExample(`${ROOT}examples/${name}`, 'dev', options)
  console.log(`The example is at ${BFF_URL}/. On its own port, ${app.port}, nobody can sign in.`)
  return app
}

/**
 * Settings in the environment apply, but not those of a real deployment: its .env, its store or its
 * network.
 */
function startProduct(network, app, dataDir, settings) {
  const apart = {
    ENV_FILE: devNull,
    REDIS_URL: '',
    REDIS_URL_FILE: '',
    DATA_DIR: dataDir,
    ...network.settings,
  }
  const env = {
    ...(!settings && { CLIENT_NAME: 'the demo' }),
    ...process.env,
    ...apart,
    ...settings,
    ...(app && { FORWARD_TO: app.url }),
  }
  return spawn(process.execPath, [CLI], { env, stdio: 'inherit', detached: true })
}

async function runProduct(network, folder) {
  const { forProduct, forApp } = example ? await backendOf(example, folder) : {}
  const app = example && (await startApp(example, forApp))
  server = startProduct(network, app, `${folder}/bff`, forProduct)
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
const name = variant === 'network' ? variant : await chosenPort()
if (example) await installExample(example)

let server
// Until the product runs there is nothing to drain, and exiting ends whatever has been started.
const stop = () => (server ? server.killed || server.kill() : process.exit(1))
for (const signal of SIGNALS) process.on(signal, stop)

console.log('Starting the local PDS …')
const { network, accounts, folder } = await resumeNetwork({
  name,
  isFresh: process.argv.includes('--fresh'),
  populate,
})
// Nothing here reads the record of calls, which would only grow.
network.pds.calls = network.plc.calls = undefined
for (const { handle, password } of accounts)
  console.log(`Sign in as ${handle} with the password ${password}`)
if (variant === 'network') offerNetwork(network)
else await runProduct(network, folder)
