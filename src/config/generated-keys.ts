import { statSync } from 'node:fs'
import { messageOf } from '../lib/errors.js'
import { randomId } from '../lib/ids.js'
import { type ClientKey, generateClientKey, parseClientKeys } from './client-keys.js'
import { parseEnvFile, readText } from './env-file.js'
import { chownHint, type Folder } from './folder.js'
import * as is from './parsers.js'
import type { Parse } from './reader.js'

export const KEY_SETTINGS = ['CLIENT_KEYS', 'SECRETS'] as const
export type KeySetting = (typeof KEY_SETTINGS)[number]

export interface Keys {
  clientKeys?: ClientKey[]
  secrets?: string[]
}

/** New keys, as lines of a settings file. */
export function generateKeys(): string[] {
  return [`CLIENT_KEYS=${generateClientKey()}`, `SECRETS=${randomId()}`]
}

/**
 * Reads the `wanted` settings from the folder's keys file. Gives undefined only if there is no such
 * file.
 */
export function readKeysFile(
  { keysFile, path }: Folder,
  wanted: readonly KeySetting[],
): Keys | undefined {
  let text: string
  try {
    statSync(keysFile)
    text = readText(keysFile)
  } catch (error) {
    if (/^(ENOENT|ENOTDIR)$/.test((error as NodeJS.ErrnoException).code ?? '')) return undefined
    const owner = chownHint(path)
    throw new Error(
      `cannot read ${keysFile} (${messageOf(error)}). Give the folder and its files to this user${owner}`,
    )
  }
  function damaged(fault: string): never {
    throw new Error(`${keysFile} cannot be used (${fault}). Mend it, or restore it from a backup`)
  }
  const settings = parseEnvFile(text, (fault) => damaged(fault.replace(/^ENV_FILE: /, '')))
  function read<T>(name: KeySetting, parse: Parse<T>): T | undefined {
    if (!wanted.includes(name)) return undefined
    const value = settings[name]?.trim()
    if (!value) damaged(`it has no ${name}`)
    try {
      return parse(value)
    } catch (error) {
      return damaged(`${name}: ${messageOf(error)}`)
    }
  }
  return { clientKeys: read('CLIENT_KEYS', parseClientKeys), secrets: read('SECRETS', is.secrets) }
}
