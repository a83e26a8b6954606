import type { Config } from '../config/config.js'
import { BffError } from '../lib/errors.js'
import { randomId, sha256 } from '../lib/ids.js'
import type { Clock } from '../lib/time.js'
import type { Store } from '../store/store.js'
import { addToIndex } from './account-index.js'
import type { EndReason } from './events.js'
import type { GrantEnder } from './grant-ender.js'
import { SessionEndedError, skipEnded } from './not-signed-in.js'
import {
  type Authorized,
  BACKGROUND_NOTE_LIFE,
  type GrantRef,
  isLive,
  type LiveAccount,
  type Session,
  type SessionTables,
} from './records.js'
import type { Sessions } from './sessions.js'

interface BackgroundGrantsParts {
  config: Config
  clock: Clock
  store: Store
  tables: SessionTables
  sessions: Sessions
  grantEnder: GrantEnder
}

/**
 * The id of the record that lists an account's background grant. It follows from the DID, so an
 * account has one at most.
 */
export function backgroundRecordId(did: string): string {
  return sha256(`background ${did}`)
}

/**
 * The grants under which an app acts while a person is away. Each is listed in a session record of
 * its own, so it is refreshed, shown and ended as any other grant is. That record has no session
 * id, so no cookie or token opens it.
 */
export class BackgroundGrants {
  constructor(private readonly parts: BackgroundGrantsParts) {}

  /**
   * The account's grant, or undefined if it has had none lately. Throws `SessionEnded` if it has
   * ended.
   */
  async find(did: string): Promise<{ session: Session; account: LiveAccount } | undefined> {
    const session = await this.parts.sessions.byId(backgroundRecordId(did))
    const account = session?.accounts[0]
    if (!session || !account) return undefined
    if (isLive(account)) return { session, account }
    const { ended = 'expired' } = account
    if (ended === 'signed_out' || ended === 'replaced') return undefined
    throw new SessionEndedError(account, ended)
  }

  /** Stores a new grant in the place of any earlier one. */
  async save(
    authorized: Authorized,
    details: { userAgent: string; extraScope?: string[] },
  ): Promise<GrantRef> {
    const { config, clock, store, tables, grantEnder } = this.parts
    const { did, handle } = authorized
    const now = clock.now()
    const grant = { ...authorized, id: randomId(15), session: backgroundRecordId(did) }
    const session: Session = {
      id: grant.session,
      proof: '',
      accounts: [{ did, handle, createdAt: now, grant: grant.id, extraScope: details.extraScope }],
      active: did,
      userAgent: details.userAgent.slice(0, 256),
      lastSeenAt: now,
      backgroundUntil: now + config.backgroundLife,
    }
    const ttl = config.backgroundLife + BACKGROUND_NOTE_LIFE
    await tables.grants.put(grant.id, grant, ttl)
    await addToIndex(store, grant, ttl)
    const replaced = await tables.sessions.put(session.id, session, ttl)
    await grantEnder.cleanUp(session.id, replaced?.accounts.filter(isLive) ?? [], 'replaced')
    return grant
  }

  async end(did: string, reason: EndReason): Promise<void> {
    await this.parts.grantEnder.end(backgroundRecordId(did), isLive, reason).catch(skipEnded)
  }
}

export function noBackgroundGrant(
  did: string,
  why = 'has not allowed this app to act in the background',
): BffError {
  return new BffError('AuthenticationRequired', `${did} ${why}`)
}
