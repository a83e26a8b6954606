import type { ErrorName } from '../lib/errors.js'
import type { Key } from './en.js'

/**
 * The words for each failure of a sign-in. An error's own message names settings and protocol
 * steps, so it is not for people. Every name is listed, so that the compiler asks when an error is
 * added.
 */
export const LOGIN_ERRORS: Record<ErrorName, Key> = {
  InvalidRequest: 'InvalidRequest',
  InvalidIdentifier: 'InvalidIdentifier',
  AccountNotFound: 'AccountNotFound',
  InvalidReturnTo: 'InvalidReturnTo',
  UnsupportedServer: 'UnsupportedServer',
  ForbiddenHost: 'ForbiddenHost',
  LoginExpired: 'LoginExpired',
  IssuerMismatch: 'IssuerMismatch',
  AccountMismatch: 'AccountMismatch',
  AuthenticationRequired: 'signedOut',
  SessionEnded: 'signedOut',
  AccessDenied: 'AccessDenied',
  CrossOriginRequest: 'CrossOriginRequest',
  AccountDenied: 'AccountDenied',
  RateLimitExceeded: 'RateLimitExceeded',
  UpstreamFailure: 'UpstreamFailure',
  UpstreamTimeout: 'UpstreamTimeout',
  InternalError: 'tryLater',
  StoreUnavailable: 'tryLater',
  Overloaded: 'tryLater',
  MethodDenied: 'notFinished',
  NotFound: 'notFinished',
  NotLinked: 'notFinished',
  LinkEnded: 'notFinished',
  RequestTimeout: 'notFinished',
  PayloadTooLarge: 'InvalidRequest',
}

/** `error` may come from the address bar, so it can be any text. */
export function keyOfLoginError(error: string): Key {
  return Object.hasOwn(LOGIN_ERRORS, error) ? LOGIN_ERRORS[error as ErrorName] : 'notFinished'
}
