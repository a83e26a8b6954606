import type { ErrorName } from '../../lib/errors.js'

// What the sign-in page says about a failure. An error's own message names settings and protocol
// steps, so it goes only to JSON replies and the log.

const NOT_FINISHED = 'The sign-in did not finish. Please try again.'
const TRY_LATER = 'Signing in is not possible just now. Please try again in a moment.'
const SIGNED_OUT = 'You have been signed out. Please sign in again.'

/** Every name is listed, so that the compiler asks for words when an error is added. */
const ADVICE: Record<ErrorName, string> = {
  InvalidRequest: 'The link that brought you here is faulty. You can still sign in below.',
  InvalidIdentifier: 'That is not a handle or an email address. Check the spelling.',
  AccountNotFound: 'We could not find that account. Check the spelling.',
  InvalidReturnTo:
    'The link that brought you here leads out of this app. You can still sign in below.',
  UnsupportedServer: 'That provider does not support signing in to this app.',
  ForbiddenHost: 'This app is not allowed to contact that provider.',
  LoginExpired: 'That sign-in has expired, or began in another browser. Please try again.',
  IssuerMismatch:
    'We could not confirm that the account is with that provider, so we did not sign you in.',
  AccountMismatch: 'You approved a different account from the one you entered. Please try again.',
  AuthenticationRequired: SIGNED_OUT,
  SessionEnded: SIGNED_OUT,
  AccessDenied: 'The sign-in was cancelled.',
  CrossOriginRequest: 'Another site began this sign-in. Continue only if this is your account.',
  AccountDenied: 'That account may not use this app.',
  RateLimitExceeded: 'Too many tries. Please wait a minute.',
  UpstreamFailure: 'We had trouble reaching your provider. Please try again in a moment.',
  UpstreamTimeout: 'Your provider is not answering. Please try again in a moment.',
  InternalError: TRY_LATER,
  StoreUnavailable: TRY_LATER,
  Overloaded: TRY_LATER,
  MethodDenied: NOT_FINISHED,
  NotFound: NOT_FINISHED,
  NotLinked: NOT_FINISHED,
  LinkEnded: NOT_FINISHED,
  RequestTimeout: NOT_FINISHED,
  PayloadTooLarge: NOT_FINISHED,
}

/** `error` may come from the address bar, so it can be any text. */
export function adviceFor(error: string): string {
  return Object.hasOwn(ADVICE, error) ? ADVICE[error as ErrorName] : NOT_FINISHED
}
