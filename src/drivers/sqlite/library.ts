import { createRequire } from 'node:module'
import { FolderFault } from '../../config/folder.js'
import { messageOf } from '../../lib/errors.js'

export type Value = string | number | null

export interface Statement {
  all(...values: Value[]): Record<string, Value>[]
  run(...values: Value[]): { changes: number }
}

/** The part of `node:sqlite` that we use. The optional package has the same interface. */
export interface Database {
  exec(sql: string): void
  prepare(sql: string): Statement
  close(): void
}

interface Library {
  DatabaseSync: new (file: string) => Database
}

const PACKAGE = '@photostructure/sqlite'

/**
 * An earlier SQLite can lose commits or damage a file that two connections share:
 * https://sqlite.org/wal.html#walresetbug
 */
const OLDEST_VERSION = '3.51.3'

const require = createRequire(import.meta.url)
let chosen: Library | undefined

/** Gives Node's own SQLite if that is new enough, and otherwise the optional package's. */
export function loadLibrary(): Library {
  chosen ??= chooseLibrary()
  return chosen
}

export function isNewEnough(version: string): boolean {
  return version.localeCompare(OLDEST_VERSION, 'en', { numeric: true }) >= 0
}

function chooseLibrary(): Library {
  const faults: string[] = []
  for (const name of ['node:sqlite', PACKAGE]) {
    try {
      const library = requireQuietly(name)
      const version = versionOf(library)
      if (isNewEnough(version)) return library
      faults.push(`${name} has ${version}`)
    } catch (error) {
      faults.push(messageOf(error).split('\n')[0] ?? '')
    }
  }
  throw new FolderFault(
    `DATA_DIR needs SQLite ${OLDEST_VERSION} or later (${faults.join('; ')}). Install Node 24.15 ` +
      `or later, or run \`npm install ${PACKAGE}@1.2.1\` on this machine, or set REDIS_URL`,
  )
}

/** Some releases of Node call their SQLite experimental as it loads, in a line that is not JSON. */
function requireQuietly(name: string): Library {
  const { emitWarning } = process
  process.emitWarning = () => {}
  try {
    return require(name) as Library
  } finally {
    process.emitWarning = emitWarning
  }
}

/** Asks the library itself, since Node may be linked to the system's SQLite. */
function versionOf({ DatabaseSync }: Library): string {
  const database = new DatabaseSync(':memory:')
  try {
    return String(database.prepare('SELECT sqlite_version() AS version').all()[0]?.version)
  } finally {
    database.close()
  }
}
