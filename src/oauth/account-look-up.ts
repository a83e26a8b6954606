import type { Identities, Identity } from '../identity/identities.js'
import type { Discovery } from './discovery.js'

export interface LookUpParts {
  identities: Identities
  discovery: Pick<Discovery, 'issuerOf'>
}

/**
 * The answers to a look-up. Each rejects if it cannot be learned, and a caller may leave any of
 * them unread.
 */
export interface AccountLookUp {
  identity: Promise<Identity>
  /** The issuer that the PDS in the DID document names. */
  issuer: Promise<string>
  /** The handle in the DID document if it points back, and otherwise `handle.invalid`. */
  handle: Promise<string>
}

/**
 * Looks an account up afresh. The DID document says which PDS and handle to ask about. To save a
 * round trip, the `expected` ones are asked about at the same time, and their answers count only if
 * the document then names them.
 */
export function lookUpAccount(
  { identities, discovery }: LookUpParts,
  expected: { did: string; pds?: string; handle?: string },
): AccountLookUp {
  const identity = identities.byDid(expected.did)
  const earlyIssuer = expected.pds ? discovery.issuerOf(expected.pds) : undefined
  const earlyHandle = identities.verifiedHandle({
    did: expected.did,
    claimedHandle: expected.handle,
  })
  const issuer = identity.then(({ pds }) =>
    earlyIssuer && pds === expected.pds ? earlyIssuer : discovery.issuerOf(pds),
  )
  const handle = identity.then((found) =>
    found.claimedHandle === expected.handle ? earlyHandle : identities.verifiedHandle(found),
  )
  // Node ends the process over a rejection that nobody has read.
  void Promise.allSettled([earlyIssuer, earlyHandle, issuer, handle])
  return { identity, issuer, handle }
}
