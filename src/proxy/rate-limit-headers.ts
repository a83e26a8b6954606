import type { IncomingHttpHeaders } from 'node:http'
import { DAY, SECOND } from '../lib/time.js'

/** What a reply says about the rate limit that has the fewest points left. */
export interface Reading {
  /** Tells one of a server's limits from another. */
  policy: string
  limit: number
  remaining: number
  window: number
  resetAt: number
}

/** No number of seconds to wait is this large, so a larger one is a date. */
const EARLIEST_DATE = 1e9

export function readRateLimit(headers: IncomingHttpHeaders, now: number): Reading | undefined {
  const limit = Number(headers['ratelimit-limit'])
  const remaining = Number(headers['ratelimit-remaining'])
  const reset = Number(headers['ratelimit-reset'])
  if (!(limit > 0 && remaining >= 0 && reset >= 0)) return undefined
  // Bluesky's PDS gives a date, rounded down. The IETF's draft gives the seconds that are left.
  const wait = (reset > EARLIEST_DATE ? reset * SECOND - now : reset * SECOND) + SECOND
  const policy = String(headers['ratelimit-policy'] ?? limit).slice(0, 64)
  const window = Math.min(
    Number(/;\s*w=(\d+)/.exec(policy)?.[1]) * SECOND || Math.max(wait, SECOND),
    DAY,
  )
  return { policy, limit, remaining, window, resetAt: now + Math.min(wait, window + SECOND) }
}
