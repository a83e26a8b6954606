import type { Config } from '../config/config.js'
import { BffError, type ErrorBody, isError } from '../lib/errors.js'
import { isLive, type Session } from './records.js'

const WHY = {
  revoked: "the account's server has withdrawn it",
  expired: 'it reached its time limit',
  moved: 'the account has moved to another server',
  key_removed: 'the key it began with is not in CLIENT_KEYS',
  refused: "the account's server keeps refusing it, or the account no longer exists",
  ended_elsewhere: 'it was signed out from elsewhere',
  blocked: 'the account has been blocked',
}

export type Reason = keyof typeof WHY

interface ListedAccount {
  did: string
  handle: string
  active: boolean
}

export interface EndedAccount {
  did: string
  handle: string
  reason: Reason
}

/** The account has never been signed in here, or was signed out on purpose. */
export class NotSignedInError extends BffError {
  /**
   * `accounts` are those that the session can still use. It is undefined if there is no session.
   */
  constructor(
    readonly accounts: ListedAccount[] | undefined,
    readonly ended?: EndedAccount[],
  ) {
    super(
      'AuthenticationRequired',
      accounts?.length ? 'That account is not signed in here' : 'Nobody is signed in',
    )
  }

  override toBody(): ErrorBody {
    return { ...super.toBody(), accounts: this.accounts, ended: this.ended }
  }
}

/** The account was signed in, and its person has not asked for that to end. */
export class SessionEndedError extends BffError {
  constructor(
    readonly account: { did: string; handle: string },
    readonly reason: Reason,
    readonly accounts?: ListedAccount[],
    readonly ended?: EndedAccount[],
  ) {
    super('SessionEnded', `The session has ended: ${WHY[reason]}`)
  }

  /** The grant is still stored, and the session comes back when the cause has gone. */
  get isKept(): boolean {
    return this.reason === 'refused' || this.reason === 'key_removed'
  }

  override toBody(): ErrorBody {
    const { did, handle } = this.account
    return {
      ...super.toBody(),
      did,
      handle,
      reason: this.reason,
      accounts: this.accounts,
      ended: this.ended,
    }
  }
}

export function isAllowed({ allowedAccounts }: Config, did: string): boolean {
  return allowedAccounts?.has(did) !== false
}

/**
 * Refuses the account but ends none of its sessions, so putting a DID back on the list restores
 * them.
 */
export function checkAllowed(config: Config, did: string): void {
  if (!isAllowed(config, did)) {
    throw new BffError('AccountDenied', `${did} is not in ALLOWED_ACCOUNTS`)
  }
}

export function listAccounts(session: Session): ListedAccount[] {
  return session.accounts
    .filter(isLive)
    .map(({ did, handle }) => ({ did, handle, active: did === session.active }))
}

/**
 * The accounts, apart from one, whose sessions ended unasked. It is undefined if there are none.
 */
export function listEnded(session: Session, except?: string): EndedAccount[] | undefined {
  const all = session.accounts.flatMap(({ did, handle, ended: reason }) =>
    did !== except && isUnasked(reason) ? { did, handle, reason } : [],
  )
  return all.length > 0 ? all : undefined
}

function isUnasked(reason: string | undefined): reason is Reason {
  return reason !== undefined && reason !== 'signed_out' && reason !== 'replaced'
}

/** The 401 for an account that this session cannot use, with the accounts that it still can. */
export function notSignedIn(
  session?: Session,
  did?: string,
  keptReason?: 'key_removed' | 'refused',
): BffError {
  const account = session?.accounts.find((candidate) => candidate.did === did)
  const reason = account?.ended ?? keptReason
  const accounts = session && listAccounts(session).filter((other) => other.did !== did)
  const ended = session && listEnded(session, did)
  if (!account || !isUnasked(reason)) return new NotSignedInError(accounts, ended)
  return new SessionEndedError(account, reason, accounts, ended)
}

/** Whether the error says that a grant has ended for good. One that is refused but kept has not. */
export function isOver(error: unknown): boolean {
  return error instanceof NotSignedInError || (error instanceof SessionEndedError && !error.isKept)
}

/**
 * A `catch` handler that turns "not signed in" into undefined. Every other error, an outage above
 * all, is thrown on.
 */
export function skipEnded(error: unknown): undefined {
  if (!isError(error, 'AuthenticationRequired', 'SessionEnded')) throw error
}
