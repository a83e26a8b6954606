import { accessSync, constants, existsSync, statSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { type Folder, FolderFault } from '../../config/folder.js'
import { messageOf, quote } from '../../lib/errors.js'
import { SECOND } from '../../lib/time.js'
import { Connection, isBusy, sqliteCodeOf } from './connection.js'

/** "abff" in ASCII. It tells our file from another program's. */
const APPLICATION_ID = 0x61_62_66_66

// A grant takes about 2 KiB, so pages of the usual 4 KiB would often hold only one. `expires` is in
// milliseconds since 1970, and null for never.
const SCHEMA = `
  PRAGMA page_size = 8192;
  PRAGMA application_id = ${APPLICATION_ID};
  CREATE TABLE records (key TEXT PRIMARY KEY, expires INTEGER, value TEXT NOT NULL);
  CREATE INDEX records_by_expiry ON records (expires);
  CREATE TABLE members (key TEXT, member TEXT, expires INTEGER NOT NULL, PRIMARY KEY (key, member)) WITHOUT ROWID;
  CREATE INDEX members_by_expiry ON members (expires);
  PRAGMA journal_mode = WAL`

/**
 * Opens the folder's database, which it makes if there is none, and reads all of it to find any
 * damage.
 */
export async function openDatabase(folder: Folder): Promise<Connection> {
  const file = folder.database
  // SQLite would apply a log that was left behind to the new file, and would take an empty file for
  // a new one.
  if (existsSync(`${file}-wal`) && !existsSync(file)) {
    throw folder.damaged('it is missing, but store.db-wal is there')
  }
  folder.createOnce(file, writeSchema)
  if (statSync(file).size === 0) throw folder.damaged('it is empty')
  for (const part of [file, `${file}-wal`, `${file}-shm`]) checkWritable(folder, part)

  const connection = new Connection(file)
  for (const deadline = Date.now() + 10 * SECOND; ; await sleep(20)) {
    try {
      verify(folder, connection)
      return connection
    } catch (error) {
      connection.close()
      if (!isBusy(error) || Date.now() > deadline) throw explain(folder, error)
    }
  }
}

function writeSchema(file: string): void {
  const database = new Connection(file)
  try {
    database.exec(SCHEMA)
  } finally {
    database.close()
  }
}

/** SQLite would open such a file for reading only, and fail at the first sign-in. */
export function checkWritable(folder: Folder, file: string): void {
  try {
    accessSync(file, constants.R_OK | constants.W_OK)
  } catch (error) {
    if (sqliteCodeOf(error) !== 'ENOENT') throw folder.unwritable(error)
  }
}

function verify(folder: Folder, connection: Connection): void {
  if (connection.value('PRAGMA application_id') !== APPLICATION_ID) {
    throw folder.damaged('it is not our database')
  }
  const verdict = connection.value<string>('PRAGMA quick_check(1)') ?? ''
  if (verdict !== 'ok') throw folder.damaged(quote(verdict))
  // A backup made with VACUUM INTO comes in the other journal mode.
  connection.value('PRAGMA journal_mode = WAL')
}

function explain(folder: Folder, error: unknown): Error {
  if (error instanceof FolderFault) return error
  if (isBusy(error)) {
    return new FolderFault(`DATA_DIR: another program keeps ${folder.database} locked; close it`)
  }
  const isDamage = /^SQLITE_(CORRUPT|NOTADB|ERROR)/.test(sqliteCodeOf(error))
  return isDamage ? folder.damaged(messageOf(error)) : folder.unwritable(error)
}
