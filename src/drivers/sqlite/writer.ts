import { setImmediate as endOfTurn, setTimeout as sleep } from 'node:timers/promises'
import { Worker } from 'node:worker_threads'
import type { Folder } from '../../config/folder.js'
import { type Clock, SECOND } from '../../lib/time.js'
import type { Change } from './changes.js'
import { isBusy } from './connection.js'
import type { Outcome, Request, ThreadData } from './writing-thread.js'

interface Write {
  change: Change
  resolve(result: number): void
  reject(error: unknown): void
  deadline: number
}

/**
 * How long an operation waits for another process's lock. It is the time that Redis is given for a
 * command.
 */
export const PATIENCE = 2000
export const RETRY_EVERY = 2
/** Bounds the time for which one commit holds the lock. */
const MAX_BATCH = 200

/** The running threads, each with its `closed` flag. */
const threads = new Map<Worker, Int32Array>()

// `process.exit` stops a thread wherever it is, and the optional package then aborts the process if
// that was inside SQLite. So each thread is given time to close first.
process.on('exit', () => {
  for (const [thread, closed] of threads) {
    thread.postMessage('close' satisfies Request)
    Atomics.wait(closed, 0, 0, 5 * SECOND)
  }
})

/**
 * Queues writes for the writing thread. Those that arrive during one commit share the next, and so
 * share one wait for the disk.
 */
export class Writer {
  #queue: Write[] = []
  #draining: Promise<void> | undefined
  #thread: Worker | undefined
  #threadFault = 'THREAD_ENDED'
  #onReply: (outcomes: Outcome[]) => void = () => {}

  constructor(
    private readonly folder: Folder,
    private readonly clock: Clock,
  ) {}

  /** How many writes wait for a commit to begin. */
  get waiting(): number {
    return this.#queue.length
  }

  /** Resolves once the change is on disk. */
  write(change: Change): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#queue.push({ change, resolve, reject, deadline: performance.now() + PATIENCE })
      this.#draining ??= this.#drain()
    })
  }

  /** Refuses the writes that wait, and lets a commit that has begun end. */
  async close(error: Error): Promise<void> {
    for (const write of this.#queue.splice(0)) write.reject(error)
    await this.#draining
    const thread = this.#thread
    if (!thread) return
    thread.ref()
    thread.postMessage('close' satisfies Request)
    await new Promise((resolve) => thread.once('exit', resolve))
  }

  async #drain(): Promise<void> {
    await endOfTurn()
    while (this.#queue.length > 0) {
      const batch = this.#queue.splice(0, MAX_BATCH)
      const outcomes = await this.#send(batch.map(({ change }) => change)).catch(() => [])
      const lockedOut = this.#settle(batch, outcomes)
      if (lockedOut.length > 0) this.#putBack(lockedOut)
      // The pause lets other processes have the lock.
      if (this.#queue.length > 0) await sleep(RETRY_EVERY)
    }
    this.#draining = undefined
  }

  /** Answers the writes, except those that met another process's lock, which it gives back. */
  #settle(batch: Write[], outcomes: Outcome[]): Write[] {
    const lockedOut: Write[] = []
    for (const [index, write] of batch.entries()) {
      const outcome = outcomes[index] ?? { code: this.#threadFault }
      if ('result' in outcome) write.resolve(outcome.result)
      else if (isBusy(outcome)) lockedOut.push(write)
      else write.reject(outcome)
    }
    return lockedOut
  }

  #putBack(writes: Write[]): void {
    const now = performance.now()
    const waiting = [...writes, ...this.#queue]
    for (const write of waiting) if (write.deadline <= now) write.reject({ code: 'SQLITE_BUSY' })
    this.#queue = waiting.filter(({ deadline }) => deadline > now)
  }

  /** Gives no outcomes if the thread ends first. An idle thread does not keep the process alive. */
  async #send(changes: Change[]): Promise<Outcome[]> {
    this.#thread ??= this.#startThread()
    const thread = this.#thread
    thread.ref()
    thread.postMessage({ changes, now: this.clock.now() } satisfies Request)
    const outcomes = await new Promise<Outcome[]>((resolve) => {
      this.#onReply = resolve
    })
    thread.unref()
    return outcomes
  }

  #startThread(): Worker {
    const closed = new Int32Array(new SharedArrayBuffer(4))
    const thread = new Worker(new URL('./writing-thread.js', import.meta.url), {
      workerData: { path: this.folder.path, closed } satisfies ThreadData,
      // Some of the process's own flags, such as --input-type, would stop the thread from starting.
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 2 },
    })
    threads.set(thread, closed)
    thread.on('message', (outcomes: Outcome[]) => this.#onReply(outcomes))
    // An error is followed by the exit, after which the next write starts a new thread.
    thread.on('error', (error: NodeJS.ErrnoException) => {
      this.#threadFault = error.code ?? error.name
    })
    thread.on('exit', () => {
      threads.delete(thread)
      this.#thread = undefined
      this.#onReply([])
    })
    return thread
  }
}
