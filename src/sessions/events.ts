import type { Background } from '../lib/background.js'
import { messageOf } from '../lib/errors.js'
import type { Log } from '../lib/log.js'

export type EndReason =
  'signed_out' | 'replaced' | 'revoked' | 'expired' | 'moved' | 'ended_elsewhere' | 'blocked'

/**
 * Each event is logged, counted, and given to the plugin's `onEvent`. More types and reasons may be
 * added.
 */
export type SessionEvent =
  | { type: 'signed_in' | 'refreshed'; did: string }
  | { type: 'sign_in_failed' | 'refresh_failed'; did?: string; error: string; cause: string }
  | { type: 'ended'; did: string; reason: EndReason }

/** `forLog` are further fields of the event's log line. */
export type Emit = (event: SessionEvent, forLog?: object) => void
export type Listener = (event: SessionEvent) => unknown

/**
 * The listeners run as background work, so that a slow or failing one cannot affect the request.
 */
export function createEmit(log: Log, background: Background, listeners: Listener[]): Emit {
  return (event, forLog) => {
    const { type, ...fields } = event
    log[type === 'refresh_failed' ? 'warn' : 'info']({ ...forLog, ...fields }, type)
    for (const listener of listeners) {
      background.run(Promise.resolve(event).then(listener)).catch((error: unknown) => {
        log.error({ cause: messageOf(error) }, 'onEvent failed')
      })
    }
  }
}
