export type EndReason = 'signed_out' | 'replaced' | 'revoked' | 'expired' | 'moved' | 'ended_elsewhere'

/** Each is logged, counted, and given to a host's `onEvent`. More types and reasons may be added. */
export type SessionEvent =
  | { type: 'signed_in' | 'refreshed'; did: string }
  | { type: 'sign_in_failed' | 'refresh_failed'; did?: string; error: string; cause: string }
  | { type: 'ended'; did: string; reason: EndReason }
