import { BffError } from '../lib/errors.js'
import { SECOND, within } from '../lib/time.js'

const AT_ONCE = 32
/** So that one account's devices cannot take every turn, or every place in the queue. */
const AT_ONCE_FOR_AN_ACCOUNT = 8
const WAITING_FOR_AN_ACCOUNT = 200
const MAX_WAITING = 10_000
const LONGEST_WAIT = 20 * SECOND

/** Gives the turn back. A second call does nothing. */
export type Leave = () => void

interface Waiter {
  account: string
  resolve(leave: Leave): void
  reject(error: BffError): void
}

interface Queue {
  inFlight: number
  /** In the order of their coming. */
  waiters: Set<Waiter>
  accounts: Map<string, { inFlight: number; waiting: number }>
}

/**
 * Lets only a few refreshes go to one server at a time. If a crowd waited at the server, giving up
 * on a request would lose the token that it carries. Here, giving up costs nothing.
 */
export class Turns {
  readonly #queues = new Map<string, Queue>()
  #isClosing = false

  /** Resolves when it is this refresh's turn, or rejects with `Overloaded`. */
  take(server: string, account: string): Promise<Leave> {
    const queue = this.#queues.get(server) ?? {
      inFlight: 0,
      waiters: new Set(),
      accounts: new Map(),
    }
    const own = queue.accounts.get(account) ?? { inFlight: 0, waiting: 0 }
    const mustWait = queue.inFlight >= AT_ONCE || own.inFlight >= AT_ONCE_FOR_AN_ACCOUNT
    const isFull = queue.waiters.size >= MAX_WAITING || own.waiting >= WAITING_FOR_AN_ACCOUNT
    if (mustWait && (isFull || this.#isClosing)) return Promise.reject(overloaded(server))
    this.#queues.set(server, queue)

    if (!mustWait) return Promise.resolve(this.#enter(server, queue, account))

    const waiter: Waiter = { account, resolve() {}, reject() {} }
    const turn = new Promise<Leave>((resolve, reject) => Object.assign(waiter, { resolve, reject }))
    queue.waiters.add(waiter)
    count(queue, account, 'waiting', 1)
    within(LONGEST_WAIT, turn, () => this.#turnAway(server, queue, waiter)).catch(() => {})
    return turn
  }

  /** A shutdown waits for the refreshes in flight, and starts none of those that are queued. */
  close(): void {
    this.#isClosing = true
    for (const [server, queue] of this.#queues) {
      for (const waiter of queue.waiters) this.#turnAway(server, queue, waiter)
    }
  }

  #enter(server: string, queue: Queue, account: string): Leave {
    let hasLeft = false
    queue.inFlight++
    count(queue, account, 'inFlight', 1)
    return () => {
      if (hasLeft) return
      hasLeft = true
      queue.inFlight--
      count(queue, account, 'inFlight', -1)
      this.#admitNext(server, queue)
      if (queue.inFlight === 0) this.#queues.delete(server)
    }
  }

  #admitNext(server: string, queue: Queue): void {
    for (const waiter of queue.waiters) {
      if ((queue.accounts.get(waiter.account)?.inFlight ?? 0) >= AT_ONCE_FOR_AN_ACCOUNT) continue
      queue.waiters.delete(waiter)
      count(queue, waiter.account, 'waiting', -1)
      waiter.resolve(this.#enter(server, queue, waiter.account))
      return
    }
  }

  /** Does nothing to a waiter that has got its turn. */
  #turnAway(server: string, queue: Queue, waiter: Waiter): void {
    if (!queue.waiters.delete(waiter)) return
    count(queue, waiter.account, 'waiting', -1)
    waiter.reject(overloaded(server))
  }
}

function count(
  { accounts }: Queue,
  account: string,
  what: 'inFlight' | 'waiting',
  change: number,
): void {
  const own = accounts.get(account) ?? { inFlight: 0, waiting: 0 }
  own[what] += change
  if (own.inFlight + own.waiting > 0) accounts.set(account, own)
  else accounts.delete(account)
}

function overloaded(server: string): BffError {
  return new BffError(
    'Overloaded',
    `Too many sessions are waiting for ${server}; this one is kept, so try again`,
  )
}
