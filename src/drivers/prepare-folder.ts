import { existsSync, writeFileSync } from 'node:fs'
import type { Storage } from '../config/data-folder.js'
import { type Folder, FolderFault } from '../config/folder.js'
import { generateKeys, readKeysFile } from '../config/generated-keys.js'
import { messageOf } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import { FORMAT_KEY } from '../store/migrate.js'
import { holdsSessions } from '../store/sample.js'
import type { Store } from '../store/store.js'
import { withFolder, withRedis } from './drivers.js'

/**
 * Readies the folder for a server's start, and gives the configuration with any keys that had to be
 * generated.
 */
export async function prepareDataFolder<C extends Storage>(
  config: C,
  log: Log,
  own?: Store,
): Promise<C> {
  const { folder, missingKeys } = config
  if (!folder) return config
  if (!own) folder.checkMove({ hasRedis: config.redis !== undefined })
  try {
    if (missingKeys.length > 0 || !(config.redis || own)) folder.create()
    if (missingKeys.length === 0) return config
    if (!config.development) await refuseIfInUse(config, folder, own)
    const isNew = !existsSync(folder.keysFile)
    folder.createOnce(folder.keysFile, (draft) =>
      writeFileSync(draft, `${generateKeys().join('\n')}\n`),
    )
    // Another process may have come first, so the keys are always those in the file.
    const { clientKeys = config.clientKeys, secrets = config.secrets } =
      readKeysFile(folder, missingKeys) ?? {}
    if (isNew) log.info({}, `The generated keys are in ${folder.keysFile}`)
    return Object.freeze({
      ...config,
      clientKeys: config.development ? [] : clientKeys,
      secrets,
      missingKeys: [],
    })
  } catch (error) {
    if (!folder.isDefault) throw error
    log.warn({}, `${messageOf(error)}. Until then, a restart signs everyone out`)
    return Object.freeze({ ...config, folder: undefined })
  }
}

/**
 * New keys would open none of the stored sessions, so it is far more likely that the old ones have
 * been mislaid.
 */
export async function refuseIfInUse(config: Storage, folder: Folder, own?: Store): Promise<void> {
  if (existsSync(folder.keysFile)) return
  const lack = `${folder.keysFile} does not exist, and the settings lack ${config.missingKeys.join(' and ')}`
  const isInUse = await storeIsInUse(config, folder, own).catch((error: unknown) => {
    if (error instanceof FolderFault) throw error
    // An embedding application's store may put a password in its errors.
    const cause = own ? 'The session store failed' : messageOf(error)
    throw new Error(
      `${lack}. Keys are generated only for a store without sessions, and this one cannot be checked (${cause}). ` +
        'Start again when it is back, or set SECRETS and CLIENT_KEYS',
    )
  })
  // Those may be the sessions of another process on this folder, which has generated the keys in
  // the meantime.
  if (!isInUse || existsSync(folder.keysFile)) return
  throw new Error(
    `The store already holds sessions, but ${lack}. Restore that file, or set SECRETS and CLIENT_KEYS as they were. ` +
      'To sign everyone out instead, set new ones from `atproto-bff keygen`',
  )
}

async function storeIsInUse(config: Storage, folder: Folder, own?: Store): Promise<boolean> {
  // Such a store cannot be listed, but our first start on it left the format's number.
  if (own) return (await own.get(FORMAT_KEY)) !== undefined
  // The sessions of a folder may be on their way to Redis, so both are asked.
  const hasDatabase = existsSync(folder.database) && !folder.moveState
  if (hasDatabase && (await withFolder(folder, holdsSessions))) return true
  if (!config.redis) return false
  return withRedis(config, async (store) => {
    // In a cluster that is not connected, a scan has no node to ask and finds nothing, whereas a
    // read fails.
    await store.get(FORMAT_KEY)
    return holdsSessions(store)
  })
}
