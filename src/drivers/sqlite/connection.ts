import Database from 'libsql'

type Value = string | number | null

/**
 * `synchronous = FULL` puts each commit on disk before it returns, and macOS needs `fullfsync` for
 * that too.
 */
const SETTINGS = `
  PRAGMA synchronous = FULL;
  PRAGMA fullfsync = ON;
  PRAGMA wal_autocheckpoint = 500;
  PRAGMA journal_size_limit = 8388608`

export function sqliteCodeOf(error: unknown): string {
  return (error as { code?: string }).code || 'SQLITE_ERROR'
}

/** Whether another process holds a lock, so that a later try may succeed. */
export function isBusy(error: unknown): boolean {
  return /^SQLITE_(BUSY|PROTOCOL)/.test(sqliteCodeOf(error))
}

/**
 * A connection that never waits for a lock, because libsql would do so on the event loop. It also
 * keeps clear of two habits of libsql: each `prepare` and `all` holds native memory until a garbage
 * collection, and a statement that has failed is not reset.
 */
export class Connection {
  readonly #statements = new Map<string, Database.Statement<[Value[]]>>()
  #database: Database.Database | undefined

  constructor(private readonly file: string) {}

  /**
   * The first column of the first row. Several rows are fetched as one, with `json_group_array`.
   */
  value<T extends Value>(sql: string, ...values: Value[]): T | undefined {
    return this.#use(sql, (statement) => (statement.get(values) as T[] | undefined)?.[0])
  }

  /** Gives the number of rows changed. Call it only inside `transaction`. */
  run(sql: string, ...values: Value[]): number {
    return this.#use(sql, (statement) => statement.run(values).changes)
  }

  transaction<T>(work: () => T): T {
    const database = this.#open()
    database.exec('BEGIN IMMEDIATE')
    try {
      const result = work()
      database.exec('COMMIT')
      return result
    } finally {
      // After some errors, a full disk among them, SQLite has already rolled back.
      if (database.open && database.inTransaction) database.exec('ROLLBACK')
    }
  }

  /**
   * Copies the write-ahead log into the main file, so that the log's space can be used again. It
   * may do nothing.
   */
  checkpoint(): void {
    try {
      this.#database?.exec('PRAGMA wal_checkpoint(PASSIVE)')
    } catch {
      // The log still holds every commit.
    }
  }

  close(): void {
    if (this.#database?.inTransaction) this.#database.exec('ROLLBACK')
    this.#statements.clear()
    this.#database?.close()
    this.#database = undefined
  }

  #open(): Database.Database {
    if (this.#database) return this.#database
    const database = new Database(this.file, { timeout: 0 })
    try {
      database.exec(SETTINGS)
    } catch (error) {
      database.close()
      throw error
    }
    this.#database = database
    return database
  }

  #use<T>(sql: string, work: (statement: Database.Statement<[Value[]]>) => T): T {
    let statement = this.#statements.get(sql)
    if (!statement) {
      statement = this.#open().prepare<[Value[]]>(sql)
      if (/^(SELECT|PRAGMA)/.test(sql)) statement.raw()
      this.#statements.set(sql, statement)
    }
    try {
      return work(statement)
    } catch (error) {
      // A failed statement would keep its old values. One that met a lock also stays active, which
      // would hold the whole connection to an old view of the data.
      this.#statements.delete(sql)
      if (isBusy(error)) this.close()
      throw error
    }
  }
}
