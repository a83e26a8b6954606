import { type Folder, FolderFault } from '../config/folder.js'
import { messageOf } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import type { Clock } from '../lib/time.js'
import type { SqliteStore } from './sqlite/sqlite.js'

/**
 * Opens the store in a folder that exists. SQLite is a native library, so it is loaded only here,
 * when it is needed.
 */
export async function openFolder(
  parts: { folder: Folder; clock: Clock; log: Log },
  mode?: 'shared' | 'exclusive',
): Promise<SqliteStore> {
  const { SqliteStore } = await import('./sqlite/sqlite.js').catch((error: unknown) => {
    const cause = messageOf(error).split('\n')[0]
    throw new FolderFault(
      `DATA_DIR: SQLite cannot be loaded (${cause}). Install on this machine, with optional dependencies, or set REDIS_URL`,
    )
  })
  return SqliteStore.open(parts, mode)
}
