import { type Connection, isBusy } from './connection.js'

interface Write {
  work(): unknown
  resolve(result: unknown): void
  reject(error: unknown): void
  deadline: number
}

/**
 * How long an operation waits for another process's lock. It is the time that Redis is given for a
 * command.
 */
export const PATIENCE = 2000
export const RETRY_EVERY = 2
/** Bounds the time for which one commit holds the event loop and the lock. */
const MAX_BATCH = 200

/**
 * Commits the writes of one turn of the event loop together, so that they share one wait for the
 * disk.
 */
export class Writer {
  #queue: Write[] = []
  #isScheduled = false

  constructor(private readonly connection: Connection) {}

  /**
   * Resolves once the change is on disk. `work` runs in a transaction, and again if that is rolled
   * back.
   */
  write<T>(work: () => T): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      this.#queue.push({ work, resolve, reject, deadline: performance.now() + PATIENCE })
      if (!this.#isScheduled) setImmediate(() => this.#flush())
      this.#isScheduled = true
    })
  }

  close(error: Error): void {
    for (const write of this.#queue.splice(0)) write.reject(error)
  }

  #flush(): void {
    const batch = this.#queue.splice(0, MAX_BATCH)
    try {
      if (batch.length > 0) this.#commit(batch)
    } catch (error) {
      if (isBusy(error)) this.#putBack(batch, error)
      else for (const write of batch) this.#retryAlone(write)
    }
    this.#isScheduled = this.#queue.length > 0
    if (this.#isScheduled) setTimeout(() => this.#flush(), RETRY_EVERY)
  }

  #commit(batch: Write[]): void {
    const results = this.connection.transaction(() => batch.map(({ work }) => work()))
    for (const [index, { resolve }] of batch.entries()) resolve(results[index])
  }

  #putBack(batch: Write[], error: unknown): void {
    const now = performance.now()
    const waiting = [...batch, ...this.#queue]
    for (const write of waiting) if (write.deadline <= now) write.reject(error)
    this.#queue = waiting.filter(({ deadline }) => deadline > now)
  }

  /**
   * On a full disk, a small write such as a sign-out still fits in the space that the log already
   * has.
   */
  #retryAlone(write: Write): void {
    try {
      this.connection.checkpoint()
      this.#commit([write])
    } catch (error) {
      write.reject(error)
    }
  }
}
