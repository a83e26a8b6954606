import type { FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import { BffError } from '../lib/errors.js'
import { type Clock, MINUTE, SECOND } from '../lib/time.js'
import { networkOf } from './client-address.js'

/** Counts in this process alone, so that a call costs no write to Redis. */
export class RateLimit {
  readonly #windows = new LRUCache<string, { count: number; endsAt: number }>({ max: 50_000 })

  constructor(
    private readonly setting: string,
    private readonly perMinute: number,
    private readonly clock: Clock,
  ) {}

  charge(key: string): void {
    if (this.perMinute === 0) return
    const now = this.clock.now()
    const window = this.#windows.get(key)
    if (!window || window.endsAt <= now) {
      this.#windows.set(key, { count: 1, endsAt: now + MINUTE })
    } else if (++window.count > this.perMinute) {
      const retryAfter = Math.ceil((window.endsAt - now) / SECOND)
      throw new BffError(
        'RateLimitExceeded',
        `More than ${this.perMinute} a minute (${this.setting})`,
        { retryAfter },
      )
    }
  }

  chargeAddress(request: FastifyRequest): void {
    this.charge(networkOf(request))
  }
}
