import { Cluster, type Redis } from 'ioredis'
import { BffError } from '../../lib/errors.js'
import { SECOND, within } from '../../lib/time.js'
import type { Client } from './client.js'

export const COMMAND_TIMEOUT = 2 * SECOND
const TICK = 200
const TICKS_IN_TIMEOUT = COMMAND_TIMEOUT / TICK
/** Writes have more room, so that a crowd of readers cannot keep a lease from being renewed. */
const MAX_WAITING = { read: 10_000, write: 12_000 }

export type Access = keyof typeof MAX_WAITING

/**
 * Bounds how many commands wait for Redis, and for how long. It counts ticks of a timer, which
 * stands still while this process is paused or busy, so that Redis is not blamed for that time.
 */
export class Deadlines {
  readonly #timer: NodeJS.Timeout
  readonly #silences = new WeakMap<object, { bytesRead: number; since: number }>()
  #ticks = 0
  #waiting = 0

  constructor(client: Client) {
    this.#timer = setInterval(() => {
      this.#ticks++
      const nodes = client instanceof Cluster ? client.nodes() : [client]
      for (const node of nodes) this.#dropIfSilent(node)
    }, TICK).unref()
  }

  close(): void {
    clearInterval(this.#timer)
  }

  run<T>(access: Access, send: () => Promise<T>): Promise<T> {
    if (this.#waiting >= MAX_WAITING[access]) {
      throw new BffError('Overloaded', 'Too many calls are already waiting for the session store')
    }
    const sentAt = this.#ticks
    const command = send()
    // A command that is given up on still takes memory, so it counts until it settles.
    this.#waiting++
    command.then(this.#release, this.#release)
    return within(COMMAND_TIMEOUT, command, () => {
      const wasHeldUp = this.#ticks - sentAt < 0.7 * TICKS_IN_TIMEOUT
      // The command may have left this process only just now.
      return wasHeldUp ? within(SECOND, command, tooBusy) : timedOut()
    }) as Promise<T>
  }

  readonly #release = (): void => {
    this.#waiting--
  }

  /**
   * Drops the connection to a frozen server, so that a successor can be found. After a pause,
   * ioredis's `socketTimeout` would also drop one that has replies waiting to be read.
   */
  #dropIfSilent({ stream, commandQueue }: Redis): void {
    if (!stream) return
    const silence = this.#silences.get(stream)
    if (commandQueue.length === 0) this.#silences.delete(stream)
    else if (silence?.bytesRead !== stream.bytesRead) {
      this.#silences.set(stream, { bytesRead: stream.bytesRead, since: this.#ticks })
    } else if (this.#ticks - silence.since >= TICKS_IN_TIMEOUT) {
      stream.destroy(new Error('Redis is silent'))
    }
  }
}

function tooBusy(): never {
  throw new BffError('Overloaded', 'This instance is too busy to reach the session store in time')
}

function timedOut(): never {
  throw new BffError(
    'StoreUnavailable',
    `Redis did not answer within ${COMMAND_TIMEOUT / SECOND} s`,
  )
}
