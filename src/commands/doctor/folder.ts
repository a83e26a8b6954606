import { accessSync, constants, existsSync, statSync } from 'node:fs'
import { dirname } from 'node:path'
import type { Config } from '../../config/config.js'
import { type Folder, RESERVE_BYTES } from '../../config/folder.js'
import { openFolder } from '../../drivers/drivers.js'
import { refuseIfInUse } from '../../drivers/prepare-folder.js'
import type { SqliteStore } from '../../drivers/sqlite/sqlite.js'

import { checkRecords } from './records.js'
import { Finding, type Report } from './report.js'

const SEE_DOCS = 'docs/storage.md has the rules of the data folder'

/** Checks what a server would need of DATA_DIR, and makes none of it. */
export async function checkFolder(report: Report, config: Config, folder: Folder): Promise<void> {
  const { redis, missingKeys, development } = config
  const fault = !redis || missingKeys.length > 0 ? writeFault(folder) : undefined
  // The server does without the default folder, so this is no failure.
  if (fault && folder.isDefault) {
    return report.warn(`${fault.message}. Until then, a restart signs everyone out`)
  }
  const isUsable = await report.check(
    `DATA_DIR can be used (${folder.path})`,
    SEE_DOCS,
    async () => {
      folder.checkMove({ hasRedis: redis !== undefined })
      if (fault) throw fault
      if (!development && missingKeys.length > 0) await refuseIfInUse(config, folder)
      return true
    },
  )
  if (!isUsable) return
  if (
    process.platform !== 'win32' &&
    existsSync(folder.keysFile) &&
    statSync(folder.keysFile).mode & 0o077
  ) {
    report.warn(`Other users may read the keys; run chmod 600 ${folder.keysFile}`)
  }
  if (!existsSync(folder.database) || folder.moveState) return
  if (redis) return report.warn(folder.unusedWarning)
  await report.check('Its disk has room', 'Free some space', async () => {
    const free = Math.floor(folder.freeBytes() / 2 ** 20)
    if (folder.freeBytes() < RESERVE_BYTES) {
      throw new Finding(`${free} MiB is free`, 'Free some space, or nobody can sign in')
    }
  })
  const open = (): Promise<SqliteStore> => openFolder(folder)
  const store = await report.check('Its database is sound', SEE_DOCS, open)
  if (store) await checkRecords(report, config, store).finally(() => store.close())
}

/** A folder that is missing will be made in the nearest one that exists. */
function writeFault(folder: Folder): Error | undefined {
  let path = folder.path
  while (!existsSync(path) && path !== dirname(path)) path = dirname(path)
  if (!statSync(path).isDirectory()) {
    return folder.unwritable(Object.assign(new Error(`${path} is a file`), { code: 'ENOTDIR' }))
  }
  try {
    accessSync(path, constants.W_OK | constants.X_OK)
  } catch (error) {
    return folder.unwritable(error)
  }
}
