import { DAY, SECOND } from '../lib/time.js'
import type { Binding } from '../oauth/client.js'
import type { Table } from '../store/store.js'
import type { OpenTable } from '../store/tables.js'
import type { EndReason } from './events.js'

// These shapes are storage format 1. A new member must be optional; any other change needs a step
// in migrations/.

/**
 * The session record of one browser or native app. It lists the accounts and their grants' ids, and
 * holds no token.
 */
export interface Session {
  /** The hash of the session id's first part, which stays the same across sign-ins. */
  id: string
  /** The hash of the whole session id, which changes at each sign-in. */
  proof: string
  accounts: Account[]
  active: string
  userAgent: string
  lastSeenAt: number
  /**
   * The id of the secret that signed the cookie last seen. The `keys` command counts it, to show
   * when a secret can go.
   */
  cookieSecret?: string
  /**
   * When the cookie last got its full life, if use has been recorded since without renewing it.
   * Otherwise that was at `lastSeenAt`. The name is short because a full Redis lets a record grow
   * by only 24 bytes of JSON.
   */
  sentAt?: number
  /**
   * Set if a native app holds the session id as a bearer token, and no browser holds it as a
   * cookie.
   */
  isNative?: boolean
  /**
   * Set if the record lists a background grant: when that ends. Its `proof` is then empty, so
   * nothing opens it.
   */
  backgroundUntil?: number
}

/**
 * An account in a session record. While it is signed in it has a `grant`; afterwards, `ended` says
 * why it is not.
 */
export interface Account {
  did: string
  handle: string
  createdAt: number
  grant?: string
  ended?: EndReason
  /**
   * The optional scopes asked for. The grant's `scope` cannot tell, because the server expands
   * permission sets.
   */
  extraScope?: string[]
}
export type LiveAccount = Account & { grant: string }

/** A record with an access token that `Refresher` keeps fresh: a grant, or a linked account. */
export interface Renewable {
  id: string
  accessToken: string
  refreshToken?: string
  refreshAt: number
  expiresAt: number
  /** Grows by one at each refresh. */
  version: number
  /**
   * The mark: a random value, set while some instance may be presenting this refresh token to the
   * server.
   */
  refreshBegun?: string
  setback?: Setback
}

/** What the failed refreshes of one version of a record have met. */
export interface Setback {
  /**
   * The record's version at the time. A release that does not know this member carries it over into
   * later versions.
   */
  version: number
  /** When the first of them failed. */
  since: number
  /** When the server first and last refused the grant in words that are no definite verdict. */
  firstRefusedAt?: number
  lastRefusedAt?: number
  /** The server has asked for no request before this time. */
  retryAt?: number
}

/** The tokens and DPoP key of one account in one session. */
export interface Grant extends Renewable, Binding {
  session: string
  did: string
  handle: string
  pds: string
  scope: string
  /** Since when the DID's directory has said that it does not exist, or that it has no PDS. */
  goneSince?: number
  /** Since when every look-up has left open whether the handle still points at the DID. */
  handleDoubtedSince?: number
  /** Since when every look-up has left open whether the issuer still speaks for the account. */
  issuerDoubtedSince?: number
}

/** A grant that a sign-in has obtained and checked, before it is stored in a session. */
export type Authorized = Omit<Grant, 'id' | 'session'>

/** Names a grant, and the session record that must list it for it to be used. */
export type GrantRef = Pick<Grant, 'id' | 'session' | 'did'>

/** For how long a backend is told why a background grant has ended. */
export const BACKGROUND_NOTE_LIFE = 90 * DAY

/**
 * Records outlive their session by a little, so that a returning browser is told that it expired.
 */
export function recordLife({
  sessionIdle,
  sessionMax,
}: {
  sessionIdle: number
  sessionMax: number
}): number {
  const life = Math.min(sessionIdle, sessionMax)
  return life + Math.min(7 * DAY, Math.max(life, 60 * SECOND))
}

export interface SessionTables {
  sessions: Table<Session>
  grants: Table<Grant>
}

export function openSessionTables(openTable: OpenTable, cached: number): SessionTables {
  return { sessions: openTable('session', { cached }), grants: openTable('grant') }
}

export function grantRef(session: Session, account: LiveAccount): GrantRef {
  return { id: account.grant, session: session.id, did: account.did }
}

export function isLive(account: Account): account is LiveAccount {
  return account.grant !== undefined
}

/** A refresh is due a minute before expiry, or in the last quarter of a shorter life. */
export function expiry(now: number, seconds: number): Pick<Renewable, 'refreshAt' | 'expiresAt'> {
  const life = Math.max(seconds, 1) * SECOND
  return { refreshAt: now + life - Math.min(60 * SECOND, life / 4), expiresAt: now + life }
}

/**
 * Recording use is a write, so it is done only once a day, or ten times within the idle limit if
 * that is more often.
 */
export function isUseDue(sinceRecorded: number, idleLimit: number): boolean {
  return sinceRecorded >= Math.min(DAY, idleLimit / 10)
}
