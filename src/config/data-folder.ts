import { resolve } from 'node:path'
import { messageOf } from '../lib/errors.js'
import type { ClientKey } from './client-keys.js'
import { Folder } from './folder.js'
import { KEY_SETTINGS, type KeySetting, type Keys, readKeysFile } from './generated-keys.js'
import type { Reader } from './reader.js'
import type { RedisTarget } from './redis-url.js'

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
  let folder = named
  if (!folder && defaultPath && !needsNoFolder) folder = new Folder(resolve(defaultPath), true)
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
