import type { Config } from '../config/config.js'
import { BffError, isError } from '../lib/errors.js'
import { isLive, type Session } from './records.js'

const WHY = {
  revoked: "the account's server has withdrawn it",
  expired: 'it reached its time limit',
  moved: 'the account has moved to another server',
  key_removed: 'the key it began with is not in CLIENT_KEYS',
  refused: "the account's server keeps refusing it, or the account no longer exists",
  ended_elsewhere: 'it was signed out from elsewhere',
}

export function isAllowed({ allowedAccounts }: Config, did: string): boolean {
  return allowedAccounts?.has(did) !== false
}

/**
 * Refuses the account but ends none of its sessions, so putting a DID back on the list restores
 * them.
 */
export function checkAllowed(config: Config, did: string): void {
  if (!isAllowed(config, did))
    throw new BffError('AccountDenied', `${did} is not in ALLOWED_ACCOUNTS`)
}

export function listAccounts(session: Session): { did: string; handle: string; active: boolean }[] {
  return session.accounts
    .filter(isLive)
    .map(({ did, handle }) => ({ did, handle, active: did === session.active }))
}

/** The 401 for an account that this session cannot use, with the accounts that it still can. */
export function notSignedIn(
  session?: Session,
  did?: string,
  refusal?: 'key_removed' | 'refused',
): BffError {
  const account = session?.accounts.find((candidate) => candidate.did === did)
  const reason = account?.ended ?? refusal
  const accounts = session && listAccounts(session).filter((other) => other.did !== did)
  if (!account || !reason || reason === 'signed_out' || reason === 'replaced') {
    const message = accounts?.length ? 'That account is not signed in here' : 'Nobody is signed in'
    return new BffError('AuthenticationRequired', message, { accounts })
  }
  const details = { did, handle: account.handle, reason, accounts }
  return new BffError('SessionEnded', `The session has ended: ${WHY[reason]}`, details)
}

/**
 * A `catch` handler that turns "not signed in" into undefined. Every other error, an outage above
 * all, is thrown on.
 */
export function skipEnded(error: unknown): undefined {
  if (!isError(error, 'AuthenticationRequired', 'SessionEnded')) throw error
}
