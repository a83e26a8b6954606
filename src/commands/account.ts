import { existsSync } from 'node:fs'
import { assemble } from '../app.js'
import type { Config } from '../config/config.js'
import type { Core } from '../core/core.js'
import { parseIdentifier } from '../identity/identifier.js'
import { quote } from '../lib/errors.js'
import type { Log } from '../lib/log.js'

const ACTIONS = new Map<string, 'signOut' | 'block' | 'unblock' | 'erase'>([
  ['sign-out', 'signOut'],
  ['block', 'block'],
  ['unblock', 'unblock'],
  ['erase', 'erase'],
])

/** Standard output is for the account's status alone. */
const log: Log = {
  info(): void {},
  warn: (fields, message) => console.error(`Warning: ${message} ${JSON.stringify(fields)}`),
  error: (fields, message) => console.error(`${message} ${JSON.stringify(fields)}`),
}

/**
 * Does `action`, if there is one, and gives the account's status as it then is. It works beside a
 * running server.
 */
export async function accountCommand(
  config: Config,
  name = '',
  action?: string,
): Promise<string[]> {
  const method = action === undefined ? undefined : ACTIONS.get(action)
  if (!name || (action !== undefined && !method)) {
    throw new Error(
      `Usage: atproto-bff account <handle or DID> [${[...ACTIONS.keys()].join(' | ')}]`,
    )
  }
  requireStore(config)
  const { core } = await assemble({ ...config, internalPort: undefined, forwardTo: [] }, log)
  try {
    const did = await didOf(core, name)
    if (method) await core.accounts[method](did)
    return [JSON.stringify(await core.accounts.status(did), null, 2)]
  } finally {
    await core.close()
  }
}

/** With a new store or new keys, the command would report a success that no server sees. */
function requireStore({ redis, folder, missingKeys }: Config): void {
  const hasStore = redis !== undefined || (folder !== undefined && existsSync(folder.database))
  if (!hasStore)
    throw new Error("There is no stored data; run this with the server's REDIS_URL or DATA_DIR")
  if (missingKeys.includes('SECRETS'))
    throw new Error("SECRETS is not set; run this with the server's settings")
}

async function didOf({ identities }: Core, name: string): Promise<string> {
  const identifier = parseIdentifier(name)
  // A DID is not looked up, so that an account which no longer exists can still be erased.
  if (identifier.kind === 'did') return identifier.did
  if (identifier.kind === 'handle') return (await identities.byHandle(identifier.handle)).did
  throw new Error(`${quote(name)} names no account; give a handle or a DID`)
}
