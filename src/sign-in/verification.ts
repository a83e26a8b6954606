import { INVALID_HANDLE } from '../identity/identities.js'
import { BffError } from '../lib/errors.js'
import { type LookUpParts, lookUpAccount } from '../oauth/account-look-up.js'
import { checkServes, type Discovery } from '../oauth/discovery.js'
import type { Attempt } from './records.js'

/** Checks the DID that the tokens are for, and gives its PDS and handle. */
export type Verify = (did: string) => Promise<{ pds: string; handle: string }>

/**
 * Without this check, any server could claim any account:
 * https://atproto.com/specs/oauth#identity-authentication
 *
 * Everything that it needs is fetched afresh. What the attempt already names is asked for now,
 * beside the token request.
 */
export function beginVerification(
  parts: LookUpParts & { discovery: Discovery },
  attempt: Attempt,
): Verify {
  const server = parts.discovery.load(attempt.issuer)
  server.catch(() => {})
  const { did: asked, pds, handle } = attempt
  const early = asked ? lookUpAccount(parts, { did: asked, pds, handle }) : undefined

  return async (did) => {
    if (asked && asked !== did) {
      throw new BffError(
        'AccountMismatch',
        `The sign-in was for ${asked}, but the server answered for ${did}`,
      )
    }
    const found = early ?? lookUpAccount(parts, { did })
    const identity = await found.identity
    if ((await found.issuer) !== attempt.issuer) {
      throw new BffError('IssuerMismatch', `${attempt.issuer} does not speak for ${did}`)
    }
    checkServes(await server, identity.pds)
    return { pds: identity.pds, handle: await found.handle.catch(() => INVALID_HANDLE) }
  }
}
