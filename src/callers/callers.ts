import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../config/config.js'
import { checkOrigin, isFetchFromAnotherHost } from '../http/cross-origin.js'
import { messageOf } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import { DAY, SECOND, within } from '../lib/time.js'
import { notSignedIn, skipEnded } from '../sessions/not-signed-in.js'
import { isLive, type LiveAccount, type Session } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import { type NativeSessions, TOKEN_PREFIX } from '../sign-in/native.js'
import { type CookieSession, type Cookies, SESSION_COOKIE_LIFE } from './cookies.js'

export interface Caller {
  session: Session
  account: LiveAccount
}

/**
 * Tells who is calling /xrpc or a linked API. Those routes may accept a credential that opens no
 * other.
 */
export interface ApiCallers {
  require(request: FastifyRequest, reply: FastifyReply): Promise<Caller>
}

/**
 * A session as a request presented it. A native app sends no cookie, so it has no `sessionId` to
 * renew one with.
 */
type Found = Partial<CookieSession> & { session: Session }

export function namedAccount(request: FastifyRequest): string | undefined {
  return request.headers['bff-account']?.toString()
}

export function bearerOf(request: FastifyRequest): string | undefined {
  return /^bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1]
}

/**
 * A native app's session token. Any other `Authorization` is ignored, since it may be meant for the
 * app's own backend.
 */
export function sessionToken(request: FastifyRequest): string | undefined {
  const bearer = bearerOf(request)
  return bearer?.startsWith(TOKEN_PREFIX) ? bearer : undefined
}

interface CallersParts {
  config: Config
  log: Log
  sessions: Sessions
  native: NativeSessions
  cookies: Cookies
}

/**
 * Tells who a request is from. It reads the session record for every request, so a sign-out holds
 * at once.
 */
export class Callers {
  constructor(private readonly parts: CallersParts) {}

  /**
   * Gives the signed-in caller, or throws the 401. This counts as use of the session, and may renew
   * the cookie.
   */
  async require(
    request: FastifyRequest,
    reply: FastifyReply,
    { did = namedAccount(request), appMethod = '' } = {},
  ): Promise<Caller> {
    const found = await this.find(request, appMethod)
    if (!found) throw notSignedIn()
    const { sessionId, isOutdated } = found
    // The record notes the newest secret only after the browser has sent a cookie signed with it. A
    // renewal can get lost.
    const secret =
      sessionId && !isOutdated ? this.parts.cookies.secretId : found.session.cookieSecret
    const isDue =
      isOutdated ||
      secret !== found.session.cookieSecret ||
      this.parts.sessions.isTouchDue(found.session) ||
      this.#isRenewalOwed(found.session, request)
    const session = isDue ? await this.#touch(found, secret, request, reply) : found.session
    const { config, cookies } = this.parts
    if (
      sessionId &&
      cookies.isRenewalPutOff(sessionId) &&
      !isFetchFromAnotherHost(config, request.headers)
    ) {
      cookies.renewSession(reply, sessionId)
    }
    return { session, account: this.parts.sessions.account(session, did) }
  }

  /**
   * Finds the session by the session token if one is sent, good or bad, and otherwise by the
   * cookie, under the cross-origin rule. `appMethod` is set when the request is for the app's own
   * backend: a link on any site may open one of its pages, so a GET or HEAD navigation is exempt
   * from the rule.
   */
  find(request: FastifyRequest, appMethod = ''): Promise<Found | undefined> {
    const token = sessionToken(request)
    if (token) return this.parts.native.open(token).then((session) => session && { session })
    const isVisit =
      (appMethod === 'GET' || appMethod === 'HEAD') &&
      request.headers['sec-fetch-mode'] === 'navigate'
    if (!isVisit) checkOrigin(this.parts.config, request.headers)
    return this.parts.cookies.openSession(request)
  }

  /**
   * The cookie's session, for the sign-in routes. The cross-origin rule does not apply, and an
   * unreadable record is none.
   */
  peek(request: FastifyRequest): Promise<CookieSession | undefined> {
    return this.parts.cookies.openSession(request).catch(skipEnded)
  }

  /**
   * A fetch from another host has put the daily renewal off, and this request can make up for it.
   */
  #isRenewalOwed(session: Session, { headers }: FastifyRequest): boolean {
    if (session.sentAt === undefined) return false
    return session.accounts.some(isLive) && !isFetchFromAnotherHost(this.parts.config, headers)
  }

  /**
   * Records use and renews the cookie. If that fails or is slow the request still goes on, and the
   * next one tries again.
   */
  async #touch(
    { session, sessionId, isOutdated }: Found,
    secret: string | undefined,
    request: FastifyRequest,
    reply: FastifyReply,
  ): Promise<Session> {
    const { config, sessions, cookies } = this.parts
    // Safari may cut a cookie's life to 7 days when a fetch from another host sets it, so there it
    // is renewed only when it would run out before the session. `sentAt` then stays, and the
    // renewals go on daily in case the life was cut.
    // https://webkit.org/blog/11338/cname-cloaking-and-bounce-tracking-defense/
    const isRisky = sessionId !== undefined && isFetchFromAnotherHost(config, request.headers)
    const sentAt = isRisky ? (session.sentAt ?? session.lastSeenAt) : undefined
    const isWorthIt =
      sentAt === undefined || sessions.mayOutlast(session, sentAt + SESSION_COOKIE_LIFE - DAY)
    const renews =
      isOutdated ||
      (sessions.isTouchDue(session) && isWorthIt) ||
      this.#isRenewalOwed(session, request)
    try {
      const touched = await within(
        SECOND,
        sessions.touch(session, { cookieSecret: secret, sentAt }),
        () => undefined,
      )
      if (touched && sessionId && renews) cookies.renewSession(reply, sessionId)
      return touched ?? session
    } catch (error) {
      this.parts.log.warn({ cause: messageOf(error) }, 'could not extend a session')
      return session
    }
  }
}
