// The BFF's names for what went wrong, in a person's words. It may add more names.
const ENDINGS = new Map([
  ['revoked', 'Access was withdrawn at your provider.'],
  ['expired', 'The permission reached its time limit.'],
  ['moved', 'Your account moved to another server.'],
  ['ended_elsewhere', 'The permission was removed, or you were signed out everywhere.'],
  ['refused', 'Your provider keeps refusing Scheduler.'],
  ['blocked', 'Your account was blocked from Scheduler.'],
])

const LOGIN_ERRORS = new Map([
  ['AccessDenied', 'You declined, so nothing has changed.'],
  ['AccountDenied', 'That account may not use Scheduler.'],
  ['AccountMismatch', 'That was a different account. Please try again.'],
])

export function whyNoAccess(reason) {
  return ENDINGS.get(reason) ?? 'The permission has ended.'
}

/** Anyone can write a link with a `login_error`, so its text is never shown. */
export function whyNoLogin(name) {
  return LOGIN_ERRORS.get(name) ?? 'Signing in did not work. Please try again.'
}
