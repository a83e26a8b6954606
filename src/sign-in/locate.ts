import type { Config } from '../config/config.js'
import type { Identifier } from '../identity/identifier.js'
import type { Identities, Identity } from '../identity/identities.js'
import { isError } from '../lib/errors.js'
import type { Discovery } from '../oauth/discovery.js'
import type { Session } from '../sessions/records.js'

interface LocateParts {
  config: Config
  identities: Identities
  discovery: Discovery
}

interface Location {
  /** Where to look for the authorization server. */
  origin: string
  /** The account asked for, if there is one. */
  identity?: Identity
  /** What the provider fills in as the user name. */
  hint?: string
}

export async function locate(
  parts: LocateParts,
  identifier: Identifier | undefined,
  session: Session | undefined,
): Promise<Location> {
  if (!identifier || identifier.kind === 'email') return { origin: parts.config.defaultService }
  if (identifier.kind === 'server') return { origin: identifier.origin }
  if (identifier.kind === 'handle') return byName(parts, identifier.handle)
  const identity = await parts.identities.byDid(identifier.did)
  // People and their password managers know an account by its handle. The one in the session was
  // checked at the time, and serves if the account still claims it.
  const known = session?.accounts.find(({ did }) => did === identity.did)?.handle
  const hint = known && known === identity.claimedHandle ? known : identity.did
  return { origin: identity.pds, identity, hint }
}

/** A provider's bare name has the form of a handle, so a name that is no account may be that. */
async function byName({ identities, discovery }: LocateParts, name: string): Promise<Location> {
  try {
    const identity = await identities.byHandle(name)
    return { origin: identity.pds, identity, hint: name }
  } catch (error) {
    if (!isError(error, 'AccountNotFound')) throw error
    const origin = `https://${name}`
    const server = await discovery.forAddress(origin).catch(() => undefined)
    if (!server) throw error
    return { origin }
  }
}
