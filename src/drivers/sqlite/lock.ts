import { setTimeout as sleep } from 'node:timers/promises'
import { type Folder, FolderFault } from '../../config/folder.js'
import { messageOf } from '../../lib/errors.js'
import { SECOND } from '../../lib/time.js'
import { Connection, isBusy } from './connection.js'
import { checkWritable } from './file.js'

export type LockMode = 'shared' | 'exclusive'

/**
 * An earlier release takes the same lock, but its SQLite (3.45) can damage a shared database. This
 * table keeps the two apart. It can be made only while nobody else holds the lock, and the earlier
 * release cannot take the lock while it exists, because SQLite 3.45 cannot parse a number with
 * underscores. The table's name appears in that release's error.
 */
const BARRIER = '"a newer atproto-bff has this folder"'
const RAISE_BARRIER = `CREATE TABLE IF NOT EXISTS ${BARRIER} (sqlite CHECK (sqlite >= 3_051_003))`

/** Processes that start or stop together hold the lock alone for a moment each. */
const PATIENCE = 5 * SECOND

/**
 * Takes the folder's lock, and gives the function that releases it. Servers share the lock, and
 * `move-store` takes it alone. It is SQLite's lock on a file without data, which the system
 * releases when a process dies, and which holds between containers too.
 */
export async function lockFolder(folder: Folder, mode: LockMode): Promise<() => void> {
  folder.createOnce(folder.lockFile)
  checkWritable(folder, folder.lockFile)
  const lock = new Connection(folder.lockFile)
  const refusal = await (mode === 'shared' ? share(folder, lock) : takeAlone(folder, lock)).catch(
    (error: unknown) =>
      new FolderFault(
        `DATA_DIR: cannot lock ${folder.lockFile} (${messageOf(error)}). Use a local disk with free ` +
          'space; if it is one, stop every server and delete that file, which holds no data',
      ),
  )
  if (!refusal) return () => release(lock)
  lock.close()
  throw refusal
}

async function takeAlone(folder: Folder, lock: Connection): Promise<Error | undefined> {
  if (attempt(lock, 'BEGIN EXCLUSIVE')) return undefined
  return new Error(`A server or another command is using ${folder.path}; stop it first`)
}

async function share(folder: Folder, lock: Connection): Promise<Error | undefined> {
  const deadline = performance.now() + PATIENCE
  for (;;) {
    const isHeld = attempt(lock, 'BEGIN; SELECT 1 FROM sqlite_master')
    if (isHeld && lock.value('SELECT count(*) FROM sqlite_master') !== 0) return undefined
    lock.rollBack()
    if (isHeld && attempt(lock, `BEGIN EXCLUSIVE; ${RAISE_BARRIER}; COMMIT`)) continue
    if (performance.now() > deadline) {
      return new Error(
        isHeld
          ? `An earlier release of atproto-bff is using ${folder.path}, and its SQLite can damage a shared file; stop it first`
          : `\`atproto-bff move-store\` is moving ${folder.path} to Redis`,
      )
    }
    // The pause varies, so that two processes do not keep meeting each other.
    await sleep(10 + Math.random() * 40)
  }
}

/** The last process to leave takes the barrier away, so that an earlier release can start again. */
function release(lock: Connection): void {
  lock.rollBack()
  try {
    lock.exec(`BEGIN EXCLUSIVE; DROP TABLE IF EXISTS ${BARRIER}; COMMIT`)
  } catch {
    // Another process still holds the lock, or the disk is full. The barrier can safely stay.
  }
  lock.close()
}

/** Gives false if another process's lock is in the way. */
function attempt(lock: Connection, sql: string): boolean {
  try {
    lock.exec(sql)
    return true
  } catch (error) {
    lock.rollBack()
    if (isBusy(error)) return false
    throw error
  }
}
