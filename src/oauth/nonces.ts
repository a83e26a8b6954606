import type { IncomingHttpHeaders } from 'node:http'
import { LRUCache } from 'lru-cache'
import type { Clock } from '../lib/time.js'

/**
 * The newest DPoP nonce of each origin. They are public and short-lived, so they stay out of the
 * store.
 */
export class Nonces {
  readonly #byOrigin = new LRUCache<string, { nonce?: string; seenAt: number }>({ max: 10_000 })

  constructor(private readonly clock: Clock) {}

  get(origin: string, maxAge = Number.POSITIVE_INFINITY): string | undefined {
    const entry = this.#byOrigin.get(origin)
    return entry && this.clock.now() - entry.seenAt <= maxAge ? entry.nonce : undefined
  }

  /**
   * Call this when a server has accepted a proof without a nonce, and offered none. It holds until
   * one is seen.
   */
  noteUsesNone(origin: string): void {
    if (!this.#byOrigin.has(origin)) this.#byOrigin.set(origin, { seenAt: this.clock.now() })
  }

  isKnownToUseNone(origin: string): boolean {
    return this.#byOrigin.has(origin) && this.get(origin) === undefined
  }

  learn(origin: string, headers: IncomingHttpHeaders): string | undefined {
    const nonce = headers['dpop-nonce']
    if (typeof nonce !== 'string' || !nonce || nonce.length > 1024) return undefined
    this.#byOrigin.set(origin, { nonce, seenAt: this.clock.now() })
    return nonce
  }
}
