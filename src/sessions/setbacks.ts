import type { BffError } from '../lib/errors.js'
import { DAY, HOUR, MINUTE, SECOND } from '../lib/time.js'
import { OAuthError } from '../oauth/form.js'
import type { Grant, Renewable, Setback } from './records.js'

// What follows when refreshes keep failing with no definite verdict. None of it ends a grant: the
// grant is kept and tried again, and everything here is lifted by the first refresh that succeeds.

const LONGEST_RETRY_AFTER = 5 * MINUTE
const SHORTEST_REST = 5 * SECOND
const LONGEST_REST = MINUTE
const REFUSALS_LIMIT = 10 * MINUTE
const OUTAGE_LIMIT = 7 * DAY
const GONE_LIMIT = HOUR

export function setbackOf({ setback, version }: Renewable): Setback | undefined {
  return setback?.version === version ? setback : undefined
}

/** The record's setback after one more failed refresh. */
export function setbackAfter(record: Renewable, error: BffError, now: number): Setback {
  const setback = { version: record.version, since: now, ...setbackOf(record) }
  if (error instanceof OAuthError && error.blamesGrant) {
    setback.firstRefusedAt ??= now
    setback.lastRefusedAt = now
  }
  if (error.retryAfter !== undefined) {
    setback.retryAt = now + Math.min(error.retryAfter * SECOND, LONGEST_RETRY_AFTER)
  }
  return setback
}

/**
 * How long callers that can do without a token leave the server alone. It grows with the length of
 * the trouble.
 */
export function restAfter(record: Renewable, now: number): number {
  const failingFor = now - (setbackOf(record)?.since ?? now)
  return Math.min(Math.max(failingFor, SHORTEST_REST), LONGEST_REST)
}

/** Whether the token has expired, and its refreshes fail in a way that no outage explains. */
export function isRefused(grant: Grant, now: number): boolean {
  const setback = setbackOf(grant)
  if (!setback || now < grant.expiresAt) return false
  const { firstRefusedAt = 0, lastRefusedAt = 0 } = setback
  return grant.goneSince !== undefined || lastRefusedAt - firstRefusedAt >= REFUSALS_LIMIT
}

/**
 * Whether an outage has kept the server from vouching for the grant for so long that we no longer
 * do.
 */
export function isOutageTooLong(grant: Grant, now: number): boolean {
  return now >= grant.expiresAt && now - (setbackOf(grant)?.since ?? now) >= OUTAGE_LIMIT
}

/**
 * A server that the account has left can go on issuing tokens, so refreshes alone do not do for
 * ever.
 */
export function isIssuerLongDoubted({ issuerDoubtedSince }: Grant, now: number): boolean {
  return issuerDoubtedSince !== undefined && now - issuerDoubtedSince >= OUTAGE_LIMIT
}

export function isLongGone({ goneSince }: Grant, now: number): boolean {
  return goneSince !== undefined && now - goneSince >= GONE_LIMIT
}
