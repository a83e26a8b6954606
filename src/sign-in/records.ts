import type { Binding, Endpoints } from '../oauth/client.js'
import type { Authorized } from '../sessions/records.js'

// These shapes are part of storage format 1, under the rules at the top of sessions/records.ts.

/** A sign-in under way: what is needed to check and redeem the callback. */
export interface Attempt extends Binding {
  returnTo: string
  verifier: string
  startedAt: number
  /** The server's DPoP nonce at PAR. The callback may reach another instance, which has none. */
  nonce?: string
  /** The account asked for, unless the sign-in began at a server. */
  did?: string
  /** Its PDS and handle at the start. They only say what to ask about first at the callback. */
  pds?: string
  handle?: string
  /** From the issuer's metadata, so that a callback at another instance need not wait for that. */
  endpoints?: Endpoints
  /** Keep the accounts that are already signed in. */
  add?: boolean
  /** The id of the session record whose accounts are to be kept. */
  joins?: string
  extraScope?: string[]
  /** The grant is for work in the background, and the browser's own stays as it is. */
  isBackground?: boolean
  /** The PKCE challenge of the native app that began the sign-in. */
  appChallenge?: string
  /**
   * The `prompt` and `login_hint` that were sent, so that the request can be made again without the
   * prompt.
   */
  prompt?: string
  hint?: string
  /** The `ui_locales` that was sent, for the same purpose. */
  uiLocales?: string
}

/** How a callback ended, kept for a browser that repeats it. */
export interface Outcome {
  /** Where the browser goes next. */
  location: string
  /** The session id that the sign-in made, for the cookie. */
  sessionId?: string
}

/** A native sign-in that the server has approved, kept until the app trades its code. */
export interface PendingNativeSignIn {
  authorized: Authorized
  appChallenge: string
  extraScope?: string[]
}
