import { existsSync } from 'node:fs'
import { resolve } from 'node:path'
import type { Config } from '../config/config.js'
import { createWhole } from '../config/folder.js'
import { withFolder } from '../drivers/drivers.js'
import { messageOf } from '../lib/errors.js'

/** Copies the folder's database as it is at one moment, while servers go on writing to it. */
export async function backupCommand(config: Config, name: string | undefined): Promise<string[]> {
  const { folder } = config
  if (!name) throw new Error('Name the file to write: atproto-bff backup <file>')
  if (config.redis) {
    throw new Error('REDIS_URL is set, so the sessions are in Redis; backup copies only DATA_DIR')
  }
  if (!folder) throw new Error('DATA_DIR is not set; set it to the folder that holds the sessions')
  const file = resolve(name)
  const taken = new Error(`${file} exists, and a backup never overwrites; name a new file`)
  if (existsSync(file)) throw taken
  if (folder.reserves(file)) throw new Error(`DATA_DIR needs the name ${file}; name another file`)

  await withFolder(folder, async (store) => {
    try {
      createWhole(file, (draft) => store.copyTo(draft))
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') throw taken
      throw new Error(`Cannot write ${file}: ${messageOf(error)}`)
    }
  })
  const keys = existsSync(folder.keysFile) ? folder.keysFile : 'SECRETS and CLIENT_KEYS'
  return [`Copied the sessions to ${file}. To restore them you also need ${keys}`]
}
