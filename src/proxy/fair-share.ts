import { LRUCache } from 'lru-cache'
import type { Log } from '../lib/log.js'
import type { Meter, ShareName } from '../lib/meter.js'
import { HOUR } from '../lib/time.js'

/** Whose share a call counts against. */
export interface Spender {
  /** A DID, or the address of a signed-out reader. */
  account: string
  /** The origin that the call is for. */
  server: string
  /** Set for callers other than the operator's own backend, on calls to their PDS. */
  sharesAllowances?: boolean
}

/** Whether an account holds so little that the last quarter is open to it. */
export function isModest(held: number, capacity: number): boolean {
  return held < capacity / 50
}

/**
 * The one rule for everything that accounts share. An account may take more only while it holds
 * less than what is still free, so one greedy account gets half. Several would leave less, so the
 * last quarter is kept for modest accounts.
 */
export function isFair(wanted: number, held: number, free: number, capacity: number): boolean {
  return (
    wanted <= free && held < free && (isModest(held, capacity) || free - wanted >= capacity / 4)
  )
}

/**
 * A fixed amount that calls take from and give back. It remembers only the accounts that hold some.
 */
export class Pool {
  readonly #held = new Map<string, number>()
  used = 0

  constructor(private readonly capacity: number) {}

  /**
   * `own` is what this same call has taken so far. An account's only call may take whatever fits.
   */
  take(account: string, wanted: number, own = 0): boolean {
    const held = this.#held.get(account) ?? 0
    if (!isFair(wanted, held === own ? 0 : held, this.capacity - this.used, this.capacity)) {
      return false
    }
    this.#add(account, wanted)
    return true
  }

  giveBack(account: string, amount: number): void {
    this.#add(account, -amount)
  }

  #add(account: string, amount: number): void {
    const held = (this.#held.get(account) ?? 0) + amount
    this.used += amount
    if (held === 0) this.#held.delete(account)
    else this.#held.set(account, held)
  }
}

export type NoteShareReached = (share: ShareName, spender: Spender) => void

/** Counts every refusal, and logs an account's first at a server in an hour. */
export function shareNotes(log: Log, meter?: Meter): NoteShareReached {
  const logged = new LRUCache<string, true>({ max: 10_000, ttl: HOUR })
  return (share, { account, server }) => {
    meter?.shareReached(share)
    const key = `${share} ${server} ${account}`
    if (logged.has(key)) return
    logged.set(key, true)
    const did = account.startsWith('did:') ? account : undefined
    log.warn({ share, pds: server, did }, 'an account has reached its fair share')
  }
}
