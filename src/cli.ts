#!/usr/bin/env node
import { parseArgs } from 'node:util'
import { type Config, readConfig } from './config/config.js'
import { loadSettings } from './config/env-file.js'
import { generateKeys } from './config/generated-keys.js'
import { settingWarnings } from './config/warnings.js'
import { messageOf, quote } from './lib/errors.js'
import { systemClock } from './lib/time.js'
import { version } from './lib/version.js'

const HELP = `Usage: atproto-bff [command]

  serve            Run the server (the default)
  offline [--fresh]
                   Run it against a local PDS with test accounts; --fresh forgets earlier runs
  keygen           Print a new CLIENT_KEYS and SECRETS, to append to .env
  config           Print the settings in force, with secrets hidden
  doctor [handle]  Check a deployment from outside, and say how to mend each failure
  account <handle or DID> [sign-out | block | unblock | erase]
                   Show an account, or do that to it
  migrate          Bring the store to the current format, as serve does at start
  backup <file>    Copy the sessions in DATA_DIR to a new file, while the server runs
  move-store       Copy the sessions in DATA_DIR to REDIS_URL, with the server stopped
  keys [--reseal]  Count what is on each signing key and secret; --reseal moves records to the first secret

  -h, --help       Print this
  -v, --version    Print the version

Settings come from the environment, then from the file that ENV_FILE names (default: .env).
With none, the server runs in development mode.`

/** How many arguments a command takes at most, if it takes any. */
const ARGUMENTS = new Map([
  ['doctor', 1],
  ['backup', 1],
  ['account', 2],
])

function loadConfig(): Config {
  const faults: string[] = []
  return readConfig(loadSettings(process.env, faults), { faults, defaultDataDir: '.atproto-bff' })
}

function showConfig(config: Config): string[] {
  for (const warning of settingWarnings(config)) console.error(`Warning: ${warning}`)
  return [...config.shown].map(([name, value]) =>
    value ? `${name}=${value}` : `# ${name} is not set`,
  )
}

// Each command loads only what it needs, so that the small ones start quickly.

async function doctor(config: Config, handle: string | undefined): Promise<string[]> {
  const [{ Doctor }, { createNet }] = await Promise.all([
    import('./commands/doctor.js'),
    import('./net/net.js'),
  ])
  const net = createNet(config)
  const failures = await new Doctor(config, net, systemClock, console.log)
    .examine(handle)
    .finally(() => net.close())
  if (failures > 0) throw new Error(`${failures} of the checks failed`)
  return handle ? [] : ['Give a handle to check a sign-in too: atproto-bff doctor <handle>']
}

async function run(): Promise<string[]> {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      help: { type: 'boolean', short: 'h' },
      version: { type: 'boolean', short: 'v' },
      reseal: { type: 'boolean' },
      fresh: { type: 'boolean' },
    },
  })
  const [command = 'serve', ...rest] = positionals
  const extra = rest[ARGUMENTS.get(command) ?? 0]
  if (values.help || command === 'help') return [HELP]
  if (values.version) return [version]
  if (extra) throw new Error(`${command} takes no argument such as ${quote(extra)}`)
  if (values.reseal && command !== 'keys') throw new Error('--reseal goes with the keys command')
  if (values.fresh && command !== 'offline')
    throw new Error('--fresh goes with the offline command')
  switch (command) {
    case 'serve':
      return (await import('./commands/serve.js')).serveCommand(loadConfig())
    case 'offline':
      return (await import('./commands/offline.js')).offlineCommand(
        process.env,
        values.fresh ?? false,
      )
    case 'keygen':
      return generateKeys()
    case 'config':
      return showConfig(loadConfig())
    case 'doctor':
      return doctor(loadConfig(), rest[0])
    case 'account':
      return (await import('./commands/account.js')).accountCommand(loadConfig(), rest[0], rest[1])
    case 'migrate':
      return (await import('./commands/migrate.js')).migrateCommand(loadConfig())
    case 'backup':
      return (await import('./commands/backup.js')).backupCommand(loadConfig(), rest[0])
    case 'move-store':
      return (await import('./commands/move-store.js')).moveStoreCommand(loadConfig())
    case 'keys':
      return (await import('./commands/keys.js')).keysCommand(loadConfig(), values.reseal ?? false)
    default:
      throw new Error(`There is no command ${quote(command)}\n\n${HELP}`)
  }
}

try {
  for (const line of await run()) console.log(line)
} catch (error) {
  console.error(messageOf(error))
  process.exit(1)
}
