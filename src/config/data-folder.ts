import { existsSync, writeFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { messageOf } from '../lib/errors.js'
import { createLogger, type Log } from '../lib/log.js'
import { systemClock as clock } from '../lib/time.js'
import { Folder, FolderFault } from '../store/folder.js'
import { FORMAT_KEY } from '../store/migrate.js'
import { openFolder } from '../store/open-folder.js'
import { RedisStore } from '../store/redis.js'
import type { RedisTarget } from '../store/redis-url.js'
import { holdsSessions } from '../store/sample.js'
import type { Store } from '../store/store.js'
import type { ClientKey } from './client-keys.js'
import {
  generateKeys,
  KEY_SETTINGS,
  type KeySetting,
  type Keys,
  readKeysFile,
} from './generated-keys.js'
import type { Reader } from './reader.js'

/** The part of the configuration that DATA_DIR has a say in. */
export interface Storage {
  development: boolean
  redis?: RedisTarget
  redisPrefix: string
  folder?: Folder
  /** Empty in development mode, where the client is a public one. */
  clientKeys: ClientKey[]
  secrets: string[]
  /**
   * The keys that neither the settings nor the folder have yet. Until they do, `secrets` holds an
   * invented one.
   */
  missingKeys: KeySetting[]
}

/** Reads DATA_DIR, and from that folder the keys that the settings lack. It writes nothing. */
export function readDataFolder(
  read: Reader,
  defaultPath: string | undefined,
): Keys & Pick<Storage, 'folder' | 'missingKeys'> {
  const named = read.optional('DATA_DIR', (path) => new Folder(resolve(path)))
  const needsNoFolder = read.has('REDIS_URL') && read.has('SECRETS')
  const folder =
    named ?? (defaultPath && !needsNoFolder ? new Folder(resolve(defaultPath), true) : undefined)
  const missingKeys = KEY_SETTINGS.filter((name) => !read.has(name))
  if (folder) read.shown.set('DATA_DIR', folder.path)
  if (!folder || missingKeys.length === 0) return { folder, missingKeys }
  try {
    const keys = readKeysFile(folder, missingKeys)
    if (!keys) return { folder, missingKeys }
    for (const name of missingKeys) read.shown.set(name, '(hidden, from DATA_DIR)')
    return { ...keys, folder, missingKeys: [] }
  } catch (error) {
    // The server meets the fault again when it starts, and then does without the default folder.
    if (!folder.isDefault) read.fault('DATA_DIR', messageOf(error))
    return { folder, missingKeys }
  }
}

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
  if (!own) folder.checkMark({ hasRedis: config.redis !== undefined })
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

async function storeIsInUse(
  { redis, redisPrefix }: Storage,
  folder: Folder,
  own?: Store,
): Promise<boolean> {
  // Such a store cannot be listed, but our first start on it left the format's number.
  if (own) return (await own.get(FORMAT_KEY)) !== undefined
  const log = createLogger('silent')
  // The sessions of a folder may be on their way to Redis, so both are asked.
  if (existsSync(folder.database) && !folder.mark) {
    const store = await openFolder({ folder, clock, log })
    if (await holdsSessions(store).finally(() => store.close())) return true
  }
  if (!redis) return false
  const store = new RedisStore(redis, redisPrefix, log)
  await store.open()
  // In a cluster that is not connected, a scan has no node to ask and finds nothing, whereas a read
  // fails.
  return store
    .get(FORMAT_KEY)
    .then(() => holdsSessions(store))
    .finally(() => store.close())
}
