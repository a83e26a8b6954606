import { sha256 } from '../lib/ids.js'

/** What the store knows of a session id, which is `<lasting>.<changing>`. */
export interface IdHashes {
  recordId: string
  whole: string
}

export function hashesOf(sessionId: string): IdHashes {
  return { recordId: recordIdOf(sessionId), whole: sha256(sessionId) }
}

export function recordIdOf(sessionId: string): string {
  return sha256(sessionId.slice(0, sessionId.indexOf('.')))
}
