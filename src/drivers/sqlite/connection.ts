import { messageOf } from '../../lib/errors.js'
import { type Database, loadLibrary, type Statement, type Value } from './library.js'

/**
 * `synchronous = FULL` puts each commit on disk before it returns, and macOS needs `fullfsync` for
 * that too.
 */
const SETTINGS = `
  PRAGMA synchronous = FULL;
  PRAGMA fullfsync = ON;
  PRAGMA wal_autocheckpoint = 500;
  PRAGMA journal_size_limit = 8388608`

/**
 * The result codes that we tell apart (https://sqlite.org/rescode.html), each with SQLite's words
 * for it. The optional package gives only the words when a query fails.
 */
const RESULTS = [
  { number: 5, code: 'SQLITE_BUSY', words: 'database is locked' },
  { number: 8, code: 'SQLITE_READONLY', words: 'attempt to write a readonly database' },
  { number: 10, code: 'SQLITE_IOERR', words: 'disk I/O error' },
  { number: 11, code: 'SQLITE_CORRUPT', words: 'database disk image is malformed' },
  { number: 13, code: 'SQLITE_FULL', words: 'database or disk is full' },
  { number: 14, code: 'SQLITE_CANTOPEN', words: 'unable to open database file' },
  { number: 15, code: 'SQLITE_PROTOCOL', words: 'locking protocol' },
  { number: 26, code: 'SQLITE_NOTADB', words: 'file is not a database' },
]

function withCode(error: unknown): Error {
  const message = messageOf(error)
  // The low byte of an extended result code is its primary code.
  const primary = ((error as { errcode?: number }).errcode ?? 0) & 0xff
  const result = RESULTS.find(({ number, words }) => number === primary || message.includes(words))
  return Object.assign(new Error(message), { code: result?.code ?? 'SQLITE_ERROR' })
}

export function sqliteCodeOf(error: unknown): string {
  return (error as { code?: string }).code || 'SQLITE_ERROR'
}

/** Whether another process holds a lock, so that a later try may succeed. */
export function isBusy(error: unknown): boolean {
  return /^SQLITE_(BUSY|PROTOCOL)/.test(sqliteCodeOf(error))
}

/** A connection that opens at its first use. Its errors have a `code` such as `SQLITE_FULL`. */
export class Connection {
  readonly #statements = new Map<string, Statement>()
  #database: Database | undefined

  constructor(
    private readonly file: string,
    /** How many milliseconds to wait for a lock. The wait holds the whole thread. */
    private readonly timeout = 0,
  ) {}

  /**
   * The first column of the first row. Several rows are fetched as one, with `json_group_array`.
   */
  value<T extends Value>(sql: string, ...values: Value[]): T | undefined {
    const [row] = this.#withStatement(sql, (statement) => statement.all(...values))
    return row && (Object.values(row)[0] as T)
  }

  /** Gives the number of rows changed. */
  run(sql: string, ...values: Value[]): number {
    return this.#withStatement(sql, (statement) => statement.run(...values).changes)
  }

  exec(sql: string): void {
    this.#withDatabase((database) => database.exec(sql))
  }

  transaction<T>(work: () => T): T {
    this.exec('BEGIN IMMEDIATE')
    try {
      const result = work()
      this.exec('COMMIT')
      return result
    } catch (error) {
      this.rollBack()
      throw error
    }
  }

  rollBack(): void {
    try {
      this.#database?.exec('ROLLBACK')
    } catch {
      // After some errors, a full disk among them, SQLite has already rolled back.
    }
  }

  /**
   * Copies the write-ahead log into the main file, so that the next commit starts the log afresh.
   * It may do nothing.
   */
  checkpoint(): void {
    try {
      this.#database?.exec('PRAGMA wal_checkpoint(RESTART)')
    } catch {
      // The log still holds every commit.
    }
  }

  close(): void {
    this.rollBack()
    this.#statements.clear()
    this.#database?.close()
    this.#database = undefined
  }

  #withStatement<T>(sql: string, work: (statement: Statement) => T): T {
    return this.#withDatabase((database) => {
      const statement = this.#statements.get(sql) ?? database.prepare(sql)
      this.#statements.set(sql, statement)
      return work(statement)
    })
  }

  #withDatabase<T>(work: (database: Database) => T): T {
    const { DatabaseSync } = loadLibrary()
    try {
      this.#database ??= this.#configure(new DatabaseSync(this.file))
      return work(this.#database)
    } catch (error) {
      throw withCode(error)
    }
  }

  #configure(database: Database): Database {
    try {
      database.exec(`PRAGMA busy_timeout = ${this.timeout}; ${SETTINGS}`)
      return database
    } catch (error) {
      database.close()
      throw error
    }
  }
}
