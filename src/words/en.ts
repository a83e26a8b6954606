/**
 * Every text of our pages. LOGIN_WORDS names these keys, so a key is never renamed. `{name}` stands
 * for a value that the page fills in.
 */
export const en = {
  signInTitle: 'Sign in to {app}',
  identifierLabel: 'Your handle or email address',
  handleHint: 'A handle is your full username, such as {example}.',
  emailHint: 'An email address works if your account is with {provider}.',
  continue: 'Continue',
  continueAs: 'Continue as {name}',
  useHandle: 'Use {name}',
  or: 'or',
  signInWith: 'Sign in with {provider}',
  createAccount: 'Create an account',
  passwordNote:
    'Your password goes only to your own provider, the service that keeps your account. This app never sees it.',
  backTo: 'Back to {app}',
  terms: 'Terms of service',
  privacy: 'Privacy policy',
  requestId: 'If you ask for help, quote {id}.',
  morePermission:
    '{app} is asking for more permission. Your provider will show what it is, and you can refuse.',

  signedInAs: 'You are signed in as {names}.',
  unconfirmedHandle: 'an account with an unconfirmed handle',
  signedOutAccount: 'an account that you signed out here',
  sessionEnded: 'Your session as {names} has ended.',
  adds: 'Continuing adds an account, and signs nobody out.',
  replacesOne: 'Continuing with another account replaces this one.',
  replacesAll: 'Continuing with another account replaces them all.',
  returningAdds: 'Signing in again as {names} signs nobody out.',
  othersReplace: 'Any other account takes the place of {names}.',
  mayAdd: 'If you are already signed in here, continuing adds an account beside yours.',
  mayReplace: 'If you are already signed in here, continuing with another account replaces yours.',
  full: 'A browser can hold {count} accounts, so sign one out to add another.',

  cannotAdd: 'Another account cannot be added.',
  identifierMissing: 'Enter your handle or email address.',
  handleIncomplete: 'That handle needs its ending: the part after the first dot.',
  webAddress: 'That is a web address. Sign in with the account that it names.',
  noProviderThere: 'We found no provider at that address. Check the spelling.',
  mastodonAddress:
    'That looks like a Mastodon address. This app needs an account such as one from Bluesky.',

  InvalidRequest: 'The link that brought you here is faulty. You can still sign in.',
  InvalidIdentifier: 'That is not a handle or an email address. Check the spelling.',
  AccountNotFound:
    "We could not find that account. Check the spelling. A deactivated account signs in through its provider: enter the provider's address.",
  InvalidReturnTo: 'The link that brought you here leads out of this app. You can still sign in.',
  UnsupportedServer: 'That provider does not support signing in to this app.',
  ForbiddenHost: 'This app is not allowed to contact that provider.',
  LoginExpired:
    'That sign-in has expired, or began in another browser. Please try again, with cookies allowed.',
  IssuerMismatch:
    'We could not confirm that the account is with that provider, so we did not sign you in.',
  AccountMismatch: 'You approved a different account from the one you entered. Please try again.',
  AccessDenied: 'The sign-in was cancelled.',
  CrossOriginRequest: 'Another site began this sign-in. Continue only if this is your account.',
  AccountDenied: 'That account may not use this app.',
  RateLimitExceeded: 'Too many tries. Please wait a minute.',
  UpstreamFailure: 'We had trouble reaching your provider. Please try again in a moment.',
  UpstreamTimeout: 'Your provider is not answering. Please try again in a moment.',
  signedOut: 'You have been signed out. Please sign in again.',
  tryLater: 'Signing in is not possible just now. Please try again in a moment.',
  notFinished: 'The sign-in did not finish. Please try again.',

  backgroundTitle: 'Let {app} work while you are away?',
  backgroundEffect:
    '{app} will be able to act as {name} while you are away, also after you sign out, until {date}.',
  backgroundStop:
    "To stop it sooner, remove it from your devices in this app, sign out everywhere, or withdraw this app's access at your provider.",
  backgroundConfirm: 'Your provider may ask you to confirm.',
  allow: 'Allow',
  notNow: 'Not now',

  signOutTitle: 'Sign out of {app}?',
  signOut: 'Sign out',
  signedOutTitle: 'You are signed out of {app}',

  unavailableTitle: 'This page is not available just now',
  refusedTitle: 'This page cannot be opened',
  appDown: 'The app is not answering.',
  ourTrouble: 'Something is not working on our side.',
  signInNeeded: 'You need to sign in first.',
  noSuchPage: 'There is no page at this address.',
  otherSite: 'Another site sent this request, so it was refused.',
  faultyRequest: 'The link or form that brought you here is faulty.',
  badClient: 'The site that sent you here is not set up to sign in with {app}.',
  signIn: 'Sign in',
  tryAgain: 'Try again',
  backToPage: 'Back to the page',
  goToApp: 'Go to the app',
}

export type Key = keyof typeof en
export type Words = Record<Key, string>
