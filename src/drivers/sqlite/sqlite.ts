import { setImmediate as endOfTurn, setTimeout as sleep } from 'node:timers/promises'
import { type Folder, RESERVE_BYTES } from '../../config/folder.js'
import { BffError, StoreError } from '../../lib/errors.js'
import type { Log } from '../../lib/log.js'
import { type Clock, MINUTE } from '../../lib/time.js'
import { kindOf } from '../../store/keys.js'
import type { ListableStore } from '../../store/sample.js'
import { type Change, PAGE } from './changes.js'
import { type Connection, isBusy, sqliteCodeOf } from './connection.js'
import { openDatabase } from './file.js'
import { loadLibrary } from './library.js'
import { type LockMode, lockFolder } from './lock.js'
import { PATIENCE, RETRY_EVERY, Writer } from './writer.js'

interface SqliteParts {
  folder: Folder
  clock: Clock
  log: Log
}

/** A record, or with `isMember` one member of a set. It may have expired. */
export interface Row {
  key: string
  value: string
  expires: number | null
  isMember: boolean
}

/**
 * How many writes may wait for the disk. New records are refused at half of this, so that strangers
 * who start sign-ins cannot crowd out refreshes and sign-outs.
 */
const MAX_WAITING = 10_000

const GET_MANY = `SELECT json_group_array(
    (SELECT value FROM records WHERE key = wanted.value AND (expires IS NULL OR expires > ?2)) ORDER BY wanted.key
  ) FROM json_each(?1) AS wanted`
const MEMBERS =
  'SELECT json_group_array(member ORDER BY expires) FROM members WHERE key = ?1 AND expires > ?2'
const RECORDS_AFTER = `SELECT json_group_array(json_array(key, value, expires) ORDER BY key)
  FROM (SELECT * FROM records WHERE key > ?1 ORDER BY key LIMIT ${PAGE})`
const MEMBERS_AFTER = `SELECT json_group_array(json_array(key, member, expires) ORDER BY key, member)
  FROM (SELECT * FROM members WHERE (key, member) > (?1, ?2) ORDER BY key, member LIMIT ${PAGE})`
const KEYS_AFTER = `SELECT json_group_array(key ORDER BY key)
  FROM (SELECT key FROM records WHERE key > ?1 ORDER BY key LIMIT ${PAGE})`

/**
 * The store in DATA_DIR: one SQLite file, which the processes of one machine can share. It reads on
 * this thread and writes on another, so that only writers wait for the disk.
 */
export class SqliteStore implements ListableStore {
  readonly #writer: Writer
  #reads: { keys: string[]; values: Promise<(string | null)[]> } | undefined
  #sweeper: NodeJS.Timeout | undefined
  #closing: Promise<void> | undefined
  #loggedAt = Number.NEGATIVE_INFINITY

  /**
   * With `exclusive`, fails while any other process has the store open, and keeps all others out.
   */
  static async open(parts: SqliteParts, mode: LockMode = 'shared'): Promise<SqliteStore> {
    const { folder } = parts
    // A missing library must not be reported as a fault of the folder's files.
    loadLibrary()
    const unlock = await lockFolder(folder, mode)
    try {
      // The move's state is read under the lock, since a move may have ended just before.
      if (mode === 'shared') folder.checkMove({ hasRedis: false })
      return new SqliteStore(parts, await openDatabase(folder), unlock)
    } catch (error) {
      unlock()
      throw error
    }
  }

  private constructor(
    private readonly parts: SqliteParts,
    private readonly connection: Connection,
    private readonly unlock: () => void,
  ) {
    this.#writer = new Writer(parts.folder, parts.clock)
  }

  close(): Promise<void> {
    this.#closing ??= this.#close()
    return this.#closing
  }

  async #close(): Promise<void> {
    clearInterval(this.#sweeper)
    // The last connection to close makes a checkpoint, which is the writing thread's work.
    this.connection.close()
    await this.#writer.close(closed())
    this.unlock()
  }

  /**
   * Most of a read's cost is the call into SQLite and its lock, so the reads of one turn of the
   * event loop share one.
   */
  async get(key: string): Promise<string | undefined> {
    if (!this.#reads || this.#reads.keys.length === PAGE) {
      const keys: string[] = []
      const values = endOfTurn().then(() => {
        if (this.#reads?.keys === keys) this.#reads = undefined
        return this.#list<string | null>(GET_MANY, JSON.stringify(keys), this.parts.clock.now())
      })
      this.#reads = { keys, values }
    }
    const index = this.#reads.keys.push(key) - 1
    return (await this.#reads.values)[index] ?? undefined
  }

  async swap(
    key: string,
    expected: string | undefined,
    value: string | undefined,
    ttl?: number,
  ): Promise<boolean> {
    // A record that never expires, such as a block, is the operator's, and must not be held back.
    const isNewRecord =
      expected === undefined &&
      value !== undefined &&
      ttl !== undefined &&
      kindOf(key) !== 'bookkeeping'
    if (isNewRecord && this.parts.folder.freeBytes() < RESERVE_BYTES) {
      throw this.#failure({ code: 'SQLITE_FULL' })
    }
    const maxWaiting = isNewRecord ? MAX_WAITING / 2 : MAX_WAITING
    return (await this.#write({ type: 'swap', key, expected, value, ttl }, maxWaiting)) === 1
  }

  async addMember(key: string, member: string, ttl: number): Promise<void> {
    await this.#write({ type: 'addMember', key, member, ttl })
  }

  async removeMember(key: string, member: string): Promise<void> {
    await this.#write({ type: 'removeMember', key, member })
  }

  members(key: string): Promise<string[]> {
    return this.#list(MEMBERS, key, this.parts.clock.now())
  }

  /** Lists the keys of the records, for commands. A few may have expired. */
  async *keys(maxPages = Number.POSITIVE_INFINITY): AsyncIterable<string> {
    for (
      let pages = 0, after: string | undefined = '';
      after !== undefined && pages < maxPages;
      pages++
    ) {
      const keys: string[] = await this.#list(KEYS_AFTER, after)
      yield* keys
      after = keys.at(-1)
    }
  }

  /** Everything stored, a page at a time. */
  async *pages(): AsyncIterable<Row[]> {
    for (const isMember of [false, true]) {
      for (let after = ['', '']; ; ) {
        const listing = isMember ? [MEMBERS_AFTER, ...after] : [RECORDS_AFTER, after[0]]
        const rows = await this.#list<[string, string, number | null]>(
          ...(listing as [string, ...string[]]),
        )
        const last = rows.at(-1)
        if (!last) break
        yield rows.map(([key, value, expires]) => ({ key, value, expires, isMember }))
        after = [last[0], last[1]]
      }
    }
  }

  /** Fills an empty file with the database as it is now. It holds this thread, but no writer. */
  copyTo(file: string): void {
    this.connection.run('VACUUM INTO ?1', file)
  }

  /**
   * Sweeps at once, and then every minute until closed. A failure is logged, and the next sweep
   * makes up for it.
   */
  keepSwept(): void {
    const sweep = (): Promise<void> => this.sweep().catch(() => {})
    this.#sweeper = setInterval(sweep, MINUTE).unref()
    void sweep()
  }

  /**
   * Deletes what has expired, in small steps between which calls are served. SQLite reuses the
   * space.
   */
  async sweep(): Promise<void> {
    for (const table of ['records', 'members'] as const) {
      // The pause lets other processes have the lock.
      while ((await this.#write({ type: 'sweep', table })) === PAGE) {
        await sleep(5 * RETRY_EVERY)
      }
    }
  }

  async #list<T = string>(sql: string, ...values: (string | number)[]): Promise<T[]> {
    return JSON.parse((await this.#read(sql, ...values)) ?? '[]') as T[]
  }

  /**
   * A writer does not block a reader. Only a process that is recovering the log after a crash does.
   */
  async #read(sql: string, ...values: (string | number)[]): Promise<string | undefined> {
    for (let waited = 0; !this.#closing; waited += 50) {
      try {
        return this.connection.value<string>(sql, ...values)
      } catch (error) {
        if (!isBusy(error) || waited >= PATIENCE) throw this.#failure(error)
        await sleep(50)
      }
    }
    throw closed()
  }

  async #write(change: Change, maxWaiting = MAX_WAITING): Promise<number> {
    if (this.#closing) throw closed()
    if (this.#writer.waiting >= maxWaiting) throw this.#failure({ code: 'BACKLOG' })
    return this.#writer.write(change).catch((error: unknown) => {
      throw error instanceof BffError ? error : this.#failure(error)
    })
  }

  #failure(error: unknown): BffError {
    const { clock, log } = this.parts
    const code = sqliteCodeOf(error)
    const cause = CAUSES.find(([pattern]) => pattern.test(code))?.[1] ?? 'SQLite has failed'
    if (clock.now() - this.#loggedAt >= MINUTE) {
      this.#loggedAt = clock.now()
      log.error({ cause: code }, `cannot use the store in DATA_DIR: ${cause}`)
    }
    return new StoreError(`The session store is unavailable: ${cause}`, code)
  }
}

const CAUSES: [RegExp, string][] = [
  [/FULL/, 'its disk is full'],
  [/BACKLOG/, 'too many writes are waiting for its disk'],
  [/IOERR/, 'its disk is full or failing'],
  [/BUSY|PROTOCOL/, 'another process keeps it locked'],
  [/CORRUPT|NOTADB/, 'its file is damaged'],
  [/READONLY|CANTOPEN/, 'its file cannot be written'],
]

function closed(): BffError {
  return new BffError('StoreUnavailable', 'The session store is closed')
}
