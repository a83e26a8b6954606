import { hash } from 'node:crypto'
import type { OidcClient } from '../../config/oidc.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import { sha256 } from '../../lib/ids.js'
import type { Grant, GrantRef } from '../../sessions/records.js'

export const SCOPES = ['openid', 'profile', 'email']

/**
 * What a product is told about an account. Products key their accounts by these names, so the
 * stable ones must never change. The address that a PDS gives is never among them: anyone can run a
 * PDS and claim any address.
 */
export function claimsOf(
  client: OidcClient,
  scopes: string[],
  { did, handle }: Pick<Grant, 'did' | 'handle'>,
): Record<string, unknown> {
  const digest = hash('sha256', did, 'hex')
  const claims: Record<string, unknown> = { sub: did }
  if (scopes.includes('profile')) {
    const stableName = `at-${digest.slice(0, 24)}`
    const verified = handle === INVALID_HANDLE ? undefined : handle
    // Gitea fails on a name with two hyphens in a row.
    const usesHandle = client.username === 'handle' && verified && !verified.includes('--')
    claims.preferred_username = usesHandle ? verified : stableName
    claims.name = verified ?? stableName
    claims.handle = verified
  }
  if (scopes.includes('email') && client.email === 'placeholder') {
    claims.email = `${digest.slice(0, 32)}@atproto.invalid`
    claims.email_verified = true
  }
  return claims
}

/** Names one account in one browser. It stays the same when that account signs in again there. */
export function sidOf({ session, did }: Omit<GrantRef, 'id'>): string {
  return sha256(`sid ${session} ${did}`)
}
