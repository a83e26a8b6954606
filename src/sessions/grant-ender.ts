import pLimit from 'p-limit'
import type { Config } from '../config/config.js'
import type { Background } from '../lib/background.js'
import { isError, messageOf } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import { SECOND, within } from '../lib/time.js'
import type { OAuthClient } from '../oauth/client.js'
import type { RecentWrites } from '../store/recent-writes.js'
import type { Store } from '../store/store.js'
import { addNote, removeFromIndex } from './account-index.js'
import type { Emit, EndReason } from './events.js'
import type { GrantRef, SessionTables } from './records.js'
import {
  type Account,
  BACKGROUND_NOTE_LIFE,
  isLive,
  type LiveAccount,
  recordLife,
  type Session,
} from './records.js'
import { type Revocable, Revocations } from './revocations.js'

interface GrantEnderParts {
  config: Config
  store: Store
  tables: SessionTables
  recentWrites: RecentWrites
  oauth: OAuthClient
  background: Background
  log: Log
  emit: Emit
}

type Unlisted = { session?: Session; ended: LiveAccount[] }
type Choice = (account: Account) => boolean

/** How many of an account's session records are read or changed at a time. */
export const FAN_OUT = 32

/**
 * The only way that a grant ends, whatever the reason. It removes the grant from the session record
 * first. Every call checks that record, so the ending holds even if deleting the grant or revoking
 * its tokens then fails.
 */
export class GrantEnder {
  readonly #revocations: Revocations
  readonly #listeners: ((grantId: string) => void)[] = []

  constructor(private readonly parts: GrantEnderParts) {
    this.#revocations = new Revocations(parts)
  }

  /** Ends the accounts that `pick` chooses, and gives the session as it then stands. */
  async end(recordId: string, pick: Choice, reason: EndReason): Promise<Session | undefined> {
    const { session, ended } = await this.#unlistForGood(recordId, pick, reason)
    await this.cleanUp(recordId, ended, reason, session)
    return session
  }

  endGrant({ id, session }: GrantRef, reason: EndReason): Promise<Session | undefined> {
    return this.end(session, (account) => account.grant === id, reason)
  }

  /**
   * Ends many grants. Their revocations queue up, and it waits a second at most for all of them
   * together.
   */
  async endGrants(refs: GrantRef[], reason: EndReason): Promise<void> {
    const revoking: Promise<unknown>[] = []
    await pLimit(FAN_OUT).map(refs, async ({ id, session }) => {
      const { ended, session: left } = await this.#unlistForGood(
        session,
        ({ grant }) => grant === id,
        reason,
      )
      revoking.push(
        ...(await this.parts.background.run(this.#discard(session, ended, reason, left))),
      )
    })
    await within(SECOND, Promise.all(revoking), () => {})
  }

  /**
   * Ends accounts past a time limit. The clock says so at every read, so a refused write changes
   * nothing.
   */
  expire(session: Session, pick: Choice): Promise<Session | undefined> {
    return this.end(session.id, pick, 'expired').catch((error: unknown) => {
      if (!isError(error, 'StoreUnavailable', 'Overloaded')) throw error
      return withEnded(session, pick, 'expired')
    })
  }

  /**
   * Also has the change made again if a failover loses it, even if we never learn that it was
   * stored.
   */
  async #unlistForGood(id: string, pick: Choice, reason: EndReason): Promise<Unlisted> {
    return this.#unlist(id, pick, reason, (ended) => {
      const ids = ended.map(({ grant }) => grant)
      const again = (): Promise<unknown> =>
        this.#unlist(id, ({ grant = '' }) => ids.includes(grant), reason)
      // Defence: repeated-sign-out
      if (ids.length > 0) this.parts.recentWrites.remember(`end ${ids}`, again)
    })
  }

  async #unlist(
    id: string,
    pick: Choice,
    reason: EndReason,
    beforeWrite?: (ended: LiveAccount[]) => void,
  ): Promise<Unlisted> {
    let ended: LiveAccount[] = []
    const session = await this.parts.tables.sessions.update(id, (current) => {
      ended = current.accounts.filter(isLive).filter(pick)
      beforeWrite?.(ended)
      // A sign-out also takes away the note of an account that had already ended.
      const changesNothing =
        reason === 'signed_out' ? !current.accounts.some(pick) : ended.length === 0
      if (changesNothing) return undefined
      const next = withEnded(current, pick, reason)
      // Only the browser's own sign-out deletes the record. After any other ending it stays, to
      // tell the browser why.
      return reason === 'signed_out' && !next.accounts.some(isLive) ? null : next
    })
    return { session, ended }
  }

  /**
   * Deletes and revokes grants that the session record no longer lists. It waits a second at most,
   * and never fails.
   */
  async cleanUp(
    recordId: string,
    accounts: LiveAccount[],
    reason: EndReason,
    left?: Session,
  ): Promise<void> {
    const work = this.#discard(recordId, accounts, reason, left).then((revoking) =>
      Promise.all(revoking),
    )
    await within(SECOND, this.parts.background.run(work), () => {})
  }

  /** Calls back when this instance ends a grant, or finds that it must be refused for now. */
  onStopped(listener: (grantId: string) => void): void {
    this.#listeners.push(listener)
  }

  noteStopped(grantId: string): void {
    for (const listener of this.#listeners) listener(grantId)
  }

  revoke(grant: Revocable): Promise<void> {
    return this.#revocations.revoke(grant)
  }

  /** Revokes with nobody waiting, though a shutdown does. */
  revokeLater(grant: Revocable): void {
    void this.parts.background.run(this.revoke(grant))
  }

  /** Call this at shutdown, so that it need not wait for revocations to be tried again. */
  close(): void {
    this.#revocations.close()
  }

  /**
   * Deletes the grants, and gives the revocations that it has started. `left` is what remains of
   * their record. It never fails.
   */
  async #discard(
    recordId: string,
    accounts: LiveAccount[],
    reason: EndReason,
    left?: Session,
  ): Promise<Promise<void>[]> {
    const { tables, store, emit, log } = this.parts
    const revoking: Promise<void>[] = []
    const tidy = async ({ did, grant: id }: LiveAccount): Promise<void> => {
      this.noteStopped(id)
      emit({ type: 'ended', did, reason })
      const grant = await tables.grants.take(id)
      if (grant && reason !== 'revoked') {
        revoking.push(this.parts.background.run(this.revoke(grant)))
      }
      if (left) await this.#keepNote(left, did)
      // Last, so that whatever a failure has left can still be found.
      await removeFromIndex(store, { id, session: recordId, did })
    }
    await Promise.all([...accounts.map(tidy), tables.sessions.confirm(recordId)]).catch(
      (error: unknown) => {
        log.warn({ cause: messageOf(error) }, 'an ended grant was left to expire')
      },
    )
    return revoking
  }

  /** The record goes on naming the account, to say why it has ended. */
  async #keepNote({ id, backgroundUntil }: Session, did: string): Promise<void> {
    const { config, store, tables } = this.parts
    if (!backgroundUntil) return addNote(store, did, id, recordLife(config))
    const unlessRenewed = (current: Session): Session | undefined =>
      current.accounts.some(isLive) ? undefined : current
    await tables.sessions.update(id, unlessRenewed, BACKGROUND_NOTE_LIFE)
  }
}

function withEnded(session: Session, pick: Choice, reason: EndReason): Session {
  const end = (account: Account): Account =>
    pick(account) ? { ...account, grant: undefined, ended: reason } : account
  return { ...session, accounts: session.accounts.map(end) }
}
