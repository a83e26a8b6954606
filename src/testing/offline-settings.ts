import { type Config, readConfig } from '../config/config.js'
import type { Settings } from '../config/env-file.js'
import { isLoopback } from '../lib/hosts.js'
import { isTaken } from './loopback.js'

/** A real deployment's store, keys, network and list of accounts. */
const IGNORED = [
  'REDIS_URL',
  'REDIS_PREFIX',
  'DATA_DIR',
  'CLIENT_KEYS',
  'SECRETS',
  'HOST',
  'INTERNAL_HOST',
  'TRUST_PROXY',
  'PLC_URL',
  'HANDLE_RESOLVER_URL',
  'DEFAULT_SERVICE',
  'DNS_SERVERS',
  'PUBLIC_APPVIEW_URL',
  'ALLOWED_ACCOUNTS',
]

/**
 * The app's settings, less those of a real deployment. The network's own and DATA_DIR are still to
 * be added. Throws if they cannot work offline, or if a port is in use.
 */
export async function offlineSettings(
  given: Settings,
  faults: string[],
): Promise<{ settings: Settings; port: number }> {
  if (/^\s*https:/i.test(given.PUBLIC_URL ?? '')) {
    throw new Error(
      'PUBLIC_URL is https, so these are the settings of a live site. To work offline, remove it, or name another file in ENV_FILE',
    )
  }
  const own = Object.entries(given).filter(
    ([name]) => !IGNORED.includes(name.replace(/_FILE$/, '')),
  )
  const settings = {
    ...Object.fromEntries(own),
    ALLOW_PRIVATE_HOSTS: 'localhost',
    // Every test signs in from the same address.
    RATE_LIMIT_LOGIN: given.RATE_LIMIT_LOGIN || '0',
  }
  const config = readConfig(settings, { faults })
  checkForwarding(config)
  await checkPort('PORT', config.port)
  if (config.internalPort) await checkPort('INTERNAL_PORT', config.internalPort)
  return { settings, port: config.port }
}

async function checkPort(name: string, port: number): Promise<void> {
  if (await isTaken(port)) {
    throw new Error(`Port ${port} is in use. Stop what is there, or set ${name}.`)
  }
}

/** Forwarding asks the system for an address, and so would pass by the local name server. */
function checkForwarding({ forwardTo }: Config): void {
  const distant = forwardTo.find(({ origin }) => !isLoopback(new URL(origin).hostname))
  if (distant) {
    throw new Error(`FORWARD_TO: ${distant.origin} is not on loopback, as it must be offline`)
  }
}
