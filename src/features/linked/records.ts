import type { Renewable } from '../../sessions/records.js'

// Part of storage format 1, under the rules in sessions/records.ts.

export interface OAuthApp {
  clientId: string
  clientSecret: string
}

/** Which server a link is at, and who we are there if the server has registered us itself. */
export interface Place {
  provider: string
  server: string
  registration?: OAuthApp
}

export interface LinkAttempt extends Place {
  did: string
  session: string
  returnTo: string
  verifier: string
}

/**
 * It belongs to an atproto account and not to a browser, because revoking it affects every device.
 */
export interface Link extends Place, Renewable {
  userId: string
  name: string
  scope: string
  lastUsedAt: number
  /** The provider has withdrawn it. It stays, without tokens, so that the app can say so. */
  isRevoked?: boolean
}
