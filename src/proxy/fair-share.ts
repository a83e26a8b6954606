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

/**
 * Whether a holding is so small that it may come from the last quarter. One place always is,
 * however few there are.
 */
export function isModest(holding: number, capacity: number): boolean {
  return holding <= Math.max(capacity / 50, 1)
}

/**
 * The one rule for everything that accounts share. An account may take more only while it holds
 * less than what is still free, so one greedy account gets half. Several would leave less, so the
 * last quarter is kept for accounts that would still be modest afterwards. `own` is the part of
 * `held` that this same call has taken.
 */
export function isFair(
  wanted: number,
  held: number,
  free: number,
  capacity: number,
  own = 0,
): boolean {
  if (wanted > free) return false
  const isOnlyCall = held === own
  if (!isOnlyCall && held >= free) return false
  return isModest(held + wanted, capacity) || free - wanted >= capacity / 4
}

/**
 * A fixed amount that calls take from and give back. It remembers only the accounts that hold some.
 */
export class Pool {
  readonly #held = new Map<string, number>()
  used = 0

  constructor(private readonly capacity: number) {}

  /**
   * `own` is what this same call has taken so far. A call that is alone in the pool may take all of
   * it, or a large one could never go through.
   */
  take(account: string, wanted: number, own = 0): boolean {
    const held = this.#held.get(account) ?? 0
    const free = this.capacity - this.used
    const fitsAlone = this.used === own && wanted <= free
    if (!fitsAlone && !isFair(wanted, held, free, this.capacity, own)) return false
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
