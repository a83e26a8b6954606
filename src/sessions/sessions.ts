import type { Config } from '../config/config.js'
import type { Background } from '../lib/background.js'
import { BffError } from '../lib/errors.js'
import { randomId, sha256 } from '../lib/ids.js'
import type { Clock } from '../lib/time.js'
import { SECOND, within } from '../lib/time.js'
import { untilStored } from '../store/recent-writes.js'
import type { Store } from '../store/store.js'
import { addNote, addToIndex, removeFromIndex } from './account-index.js'
import type { Emit } from './events.js'
import type { GrantEnder } from './grant-ender.js'
import { hashesOf, recordIdOf } from './id-hashes.js'
import { notSignedIn, skipEnded } from './not-signed-in.js'
import type { GrantRef, SessionTables } from './records.js'
import {
  type Account,
  type Authorized,
  isLive,
  isUseDue,
  type LiveAccount,
  recordLife,
  type Session,
} from './records.js'

/** What is known about the browser or app that a new grant is for. */
export interface SignInDetails {
  /** The session id that the browser came with, if any. */
  sessionId?: string
  userAgent: string
  cookieSecret?: string
  /**
   * The id of the session record whose accounts are to be kept, as it was when the sign-in began.
   */
  joins?: string
  isNative?: boolean
  /** Keep the accounts that are already signed in. */
  add?: boolean
  extraScope?: string[]
}

interface SessionsParts {
  config: Config
  clock: Clock
  store: Store
  tables: SessionTables
  grantEnder: GrantEnder
  background: Background
  emit: Emit
  /** Runs once a new grant is stored. It must not fail. */
  afterSignIn?(grant: GrantRef): Promise<void>
}

export const MAX_ACCOUNTS = 5

/** The accounts that stay when `did` signs in. Ended ones stay too, so that a tab can learn why. */
export function accountsKept(
  session: Session | undefined,
  did: string | undefined,
  add = false,
): Account[] {
  const accounts = session?.accounts ?? []
  const others = accounts.filter((account) => account.did !== did)
  if (!add && others.length === accounts.length) return []
  const live = others.filter(isLive)
  if (live.length >= MAX_ACCOUNTS) {
    throw new BffError(
      'InvalidRequest',
      `A browser can hold ${MAX_ACCOUNTS} accounts; sign one out first`,
    )
  }
  return [...others.filter((account) => !isLive(account)).slice(-MAX_ACCOUNTS), ...live]
}

/**
 * Reads and changes session records. A session id is `<lasting>.<changing>`. The first part names
 * the record and stays the same, so a grant can always find its session and every change is one
 * compare-and-set. The second part is new at each sign-in, so an id that someone planted or saw
 * before the sign-in is worthless after it.
 */
export class Sessions {
  readonly #ttl: number

  constructor(private readonly parts: SessionsParts) {
    this.#ttl = recordLife(parts.config)
  }

  /** A caller that meets the same id often can keep its hashes, and pass them. */
  async open(sessionId: string, hashes = hashesOf(sessionId)): Promise<Session | undefined> {
    const session = await this.byId(hashes.recordId)
    return session?.proof === hashes.whole ? session : undefined
  }

  /** Reads a record by its own id. Any account that has passed a time limit is ended first. */
  async byId(id: string): Promise<Session | undefined> {
    const session = await this.parts.tables.sessions.get(id)
    const now = this.parts.clock.now()
    const expired = session?.accounts.filter(
      (account) => account.grant && this.endOf(session, account) <= now,
    )
    if (!session || !expired?.length) return session
    return this.parts.grantEnder.expire(session, ({ grant }) =>
      expired.some((account) => account.grant === grant),
    )
  }

  /** When the account is signed out if the session goes unused. */
  endOf(session: Session, account: Account): number {
    const { sessionIdle, sessionMax } = this.parts.config
    return (
      session.backgroundUntil ??
      Math.min(session.lastSeenAt + sessionIdle, account.createdAt + sessionMax)
    )
  }

  /** The account named, or the active one. Throws the 401 if it is not signed in. */
  account(session: Session, did = session.active): LiveAccount {
    const account = session.accounts.find((candidate) => candidate.did === did)
    if (!account || !isLive(account)) throw notSignedIn(session, did)
    return account
  }

  /** Throws the 401 unless the session record, read now, still lists the grant. */
  async requireListed({
    id,
    session: recordId,
    did,
  }: GrantRef): Promise<{ session: Session; account: LiveAccount }> {
    const session = await this.byId(recordId)
    const account = session?.accounts
      .filter(isLive)
      .find((one) => one.grant === id && one.did === did)
    if (!session || !account) throw notSignedIn(session, did)
    return { session, account }
  }

  isTouchDue(session: Session): boolean {
    const { clock, config } = this.parts
    return (
      isUseDue(clock.now() - session.lastSeenAt, config.sessionIdle) &&
      session.accounts.some(isLive)
    )
  }

  /** When the last account would be signed out, if use were recorded now and never again. */
  endIfUsedNow({ accounts }: Session): number {
    const { clock, config } = this.parts
    let newest = Number.NEGATIVE_INFINITY
    for (const account of accounts) {
      if (isLive(account)) newest = Math.max(newest, account.createdAt)
    }
    return Math.min(clock.now() + config.sessionIdle, newest + config.sessionMax)
  }

  /**
   * Records use, and extends the expiries. The grants are extended first, so that none expires
   * before its session.
   */
  async touch(
    session: Session,
    cookie: Pick<Session, 'cookieSecret' | 'sentAt'>,
  ): Promise<Session | undefined> {
    const { tables, clock } = this.parts
    await this.#extend(session.id, session.accounts)
    const slide = (current: Session): Session | undefined =>
      current.proof === session.proof
        ? { ...current, lastSeenAt: clock.now(), ...cookie }
        : undefined
    const touched = await tables.sessions.update(session.id, slide, this.#ttl)
    return touched?.proof === session.proof ? touched : undefined
  }

  async switchTo(session: Session, did: string): Promise<Session> {
    const switched = await this.parts.tables.sessions.update(session.id, (current) => ({
      ...current,
      active: this.account(current, did).did,
    }))
    if (!switched) throw notSignedIn()
    return switched
  }

  /**
   * Stores a new grant, and gives the session's new id. The grants that it replaces keep working
   * until it is stored.
   */
  async signIn(authorized: Authorized, details: SignInDetails): Promise<string> {
    const { tables, store, clock, emit } = this.parts
    if (
      !details.sessionId &&
      details.joins &&
      (await tables.sessions.get(details.joins).catch(skipEnded))
    ) {
      // Another tab has just changed the session id. A new session would replace that tab's cookie
      // and drop its accounts.
      throw new BffError('LoginExpired', 'Another tab signed in at the same moment')
    }
    const { did, handle } = authorized
    const sessionId = `${details.sessionId?.split('.')[0] ?? randomId(16)}.${randomId(24)}`
    // With an id of this length, the grant's entry in the account index has 64 characters, the most
    // that Redis stores compactly.
    const grant = { ...authorized, id: randomId(15), session: recordIdOf(sessionId) }
    const session: Session = {
      id: grant.session,
      proof: sha256(sessionId),
      accounts: [
        { did, handle, createdAt: clock.now(), grant: grant.id, extraScope: details.extraScope },
      ],
      active: did,
      userAgent: details.userAgent.slice(0, 256),
      lastSeenAt: clock.now(),
      cookieSecret: details.cookieSecret,
      isNative: details.isNative,
    }
    await tables.grants.put(grant.id, grant, this.#ttl)
    await addToIndex(store, grant, this.#ttl)

    let displaced: LiveAccount[] | undefined = []
    if (details.sessionId) displaced = await this.#replace(details.sessionId, session, details.add)
    else await tables.sessions.put(session.id, session, this.#ttl)
    if (!displaced) {
      // Another tab has signed in or out meanwhile, so the id that we came with is void. Start a
      // session from nothing.
      await Promise.all([tables.grants.take(grant.id), removeFromIndex(store, grant)])
      return this.signIn(authorized, { ...details, sessionId: undefined })
    }
    emit({ type: 'signed_in', did })
    await this.parts.grantEnder.cleanUp(session.id, displaced, 'replaced')
    const { afterSignIn, background } = this.parts
    if (afterSignIn) await within(SECOND, background.run(afterSignIn(grant)), () => {})
    return sessionId
  }

  /**
   * Ends a sign-in that turns out not to stand, and makes `wasActive` the active account again. It
   * never fails.
   */
  async takeBack(sessionId: string, did: string, wasActive?: string): Promise<void> {
    try {
      const left = await this.parts.grantEnder.end(
        recordIdOf(sessionId),
        (account) => account.did === did,
        'signed_out',
      )
      if (left && wasActive) await this.switchTo(left, wasActive)
    } catch {
      // Its tokens have been revoked, so the next refresh ends it.
    }
  }

  /**
   * Puts `next` in the place of a browser's session. Gives the accounts displaced, or undefined if
   * `oldId` is void.
   */
  async #replace(oldId: string, next: Session, add?: boolean): Promise<LiveAccount[] | undefined> {
    const { tables, clock, background } = this.parts
    await this.#extend(next.id, accountsKept(await this.open(oldId), next.active, add))
    let old: Session | undefined
    const join = (current: Session): Session | undefined => {
      if (current.proof !== sha256(oldId)) return undefined
      old = current
      return { ...next, accounts: [...accountsKept(current, next.active, add), ...next.accounts] }
    }
    const stored = await tables.sessions
      .update(next.id, join, this.#ttl)
      .catch((error: unknown) => {
        // The store may have applied the write and lost the reply. The browser keeps its old
        // cookie, so undo the write.
        const undo = (current: Session): Session | undefined =>
          current.proof === next.proof ? old : undefined
        if (old) background.run(untilStored(clock, () => tables.sessions.update(next.id, undo)))
        throw error
      })
    if (stored?.proof !== next.proof) return undefined
    return old?.accounts.filter(isLive).filter((account) => !stored.accounts.includes(account))
  }

  async #extend(recordId: string, accounts: Account[]): Promise<void> {
    const { tables, store } = this.parts
    for (const account of accounts) {
      if (!isLive(account)) {
        await addNote(store, account.did, recordId, this.#ttl)
        continue
      }
      const grant = await tables.grants
        .update(account.grant, (current) => current, this.#ttl)
        .catch(skipEnded)
      if (grant) await addToIndex(store, grant, this.#ttl)
    }
  }
}
