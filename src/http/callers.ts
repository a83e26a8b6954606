import type { FastifyReply, FastifyRequest } from 'fastify'
import { messageOf } from '../errors.js'
import type { Context } from '../sessions/context.js'
import type { LiveAccount, Session } from '../sessions/records.js'
import { notSignedIn, skipEnded } from '../sessions/refusal.js'
import type { Sessions } from '../sessions/sessions.js'
import { SECOND, within } from '../time.js'
import type { CookieSession, Cookies } from './cookies.js'
import { checkOrigin } from './cross-origin.js'

export interface Caller {
  session: Session
  account: LiveAccount
}

export function namedAccount(request: FastifyRequest): string | undefined {
  return request.headers['bff-account']?.toString()
}

/** Tells who a request is from. Each answer is one fresh reading of the session record. */
export class Callers {
  constructor(
    private readonly context: Pick<Context, 'config' | 'log'>,
    private readonly sessions: Sessions,
    private readonly cookies: Cookies,
  ) {}

  /** Applies the cross-origin rule, counts as use, and throws the 401. */
  async require(
    request: FastifyRequest,
    reply: FastifyReply,
    { did = namedAccount(request), guards = '' } = {},
  ): Promise<Caller> {
    // When this guards the app's own pages, whose method is `guards`, a link from another site must be able to open one.
    const isVisit = (guards === 'GET' || guards === 'HEAD') && request.headers['sec-fetch-mode'] === 'navigate'
    if (!isVisit) checkOrigin(this.context.config, request.headers)
    const found = await this.cookies.openSession(request)
    if (!found) throw notSignedIn()
    const isDue = found.isOutdated || this.sessions.isTouchDue(found.session)
    const session = isDue ? await this.#touch(found, reply) : found.session
    return { session, account: this.sessions.account(session, did) }
  }

  /** For signing in and out, which an unreadable record must not prevent. It applies no rule and is no use. */
  peek(request: FastifyRequest): Promise<CookieSession | undefined> {
    return this.cookies.openSession(request).catch(skipEnded)
  }

  /** The call goes on if this fails or is slow, since the next one tries again. */
  async #touch({ session, sessionId }: CookieSession, reply: FastifyReply): Promise<Session> {
    try {
      const touched = await within(SECOND, this.sessions.touch(session, this.cookies.secretId), () => undefined)
      if (touched) this.cookies.renewSession(reply, sessionId)
      return touched ?? session
    } catch (error) {
      this.context.log.warn({ cause: messageOf(error) }, 'could not extend a session')
      return session
    }
  }
}
