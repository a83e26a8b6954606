import { BffError } from '../lib/errors.js'
import { randomId, sha256 } from '../lib/ids.js'
import { MINUTE } from '../lib/time.js'
import type { Accounts } from '../sessions/accounts.js'
import type { Blocks } from '../sessions/blocks.js'
import type { GrantEnder } from '../sessions/grant-ender.js'
import type { Session } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import type { Table } from '../store/store.js'
import type { OpenTable } from '../store/tables.js'
import type { PendingNativeSignIn } from './records.js'

export const TOKEN_PREFIX = 'bff_'

interface NativeParts {
  openTable: OpenTable
  sessions: Sessions
  grantEnder: GrantEnder
  blocks: Blocks
  accounts: Accounts
}

/**
 * Hands a sign-in from the system's browser to the native app that began it. Another app can claim
 * the same URL scheme and receive the code, so the code needs a PKCE verifier:
 * https://www.rfc-editor.org/rfc/rfc8252#section-8.1
 */
export class NativeSessions {
  readonly #pending: Table<PendingNativeSignIn>

  constructor(private readonly parts: NativeParts) {
    this.#pending = parts.openTable('handover')
  }

  async issueCode(pending: PendingNativeSignIn): Promise<string> {
    const code = randomId()
    await this.#pending.put(sha256(code), pending, MINUTE)
    return code
  }

  /** A wrong verifier uses the code up too, since someone else has then seen it. */
  async redeem(code: string, verifier: string, userAgent: string): Promise<string> {
    const pending = await this.#pending.take(sha256(code))
    if (!pending) {
      throw new BffError('InvalidRequest', 'The code is unknown, used, or over 60 seconds old')
    }
    const { sessions, blocks, accounts, grantEnder } = this.parts
    const { authorized, appChallenge, extraScope } = pending
    try {
      if (sha256(verifier) !== appChallenge) {
        throw new BffError('InvalidRequest', 'code_verifier does not match code_challenge')
      }
      await blocks.check(authorized.did)
      const sessionId = await sessions.signIn(authorized, { userAgent, extraScope, isNative: true })
      await accounts.confirmUnblocked(authorized.did).catch(async (error: unknown) => {
        await sessions.takeBack(sessionId, authorized.did)
        throw error
      })
      return TOKEN_PREFIX + sessionId
    } catch (error) {
      grantEnder.revokeLater(authorized)
      throw error
    }
  }

  /**
   * Opens native sessions only. A browser's session id must come in a signed cookie, under the
   * cross-origin rule.
   */
  async open(token: string): Promise<Session | undefined> {
    const session = await this.parts.sessions.open(token.slice(TOKEN_PREFIX.length))
    return session?.isNative ? session : undefined
  }
}
