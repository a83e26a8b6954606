import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../config/config.js'
import { isPublic } from '../http/caching.js'
import { isFetchFromAnotherHost } from '../http/cross-origin.js'
import { Cache } from '../lib/cache.js'
import { messageOf } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import { DAY, SECOND, within } from '../lib/time.js'
import { isLive, type Session } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import { type Cookies, SESSION_COOKIE_LIFE } from './cookies.js'
import type { Presented } from './credentials.js'

/**
 * If a reply has not begun by then, a sign-in in another tab may have set a newer cookie, which a
 * renewal would overwrite.
 */
const LATEST_RENEWAL = 5 * SECOND

export interface Facts {
  session: Session
  /**
   * Absent for a native app. `secretId` is that of the newest secret, which signed it unless it is
   * outdated.
   */
  cookie?: { isOutdated: boolean; secretId: string }
  isUseDue: boolean
  isFromAnotherHost: boolean
  /** When the session would end if it were used now and never again. */
  lastsUntil: number
}

export interface Decision {
  /** What to write to the session record beside the time of use. */
  note: Pick<Session, 'cookieSecret' | 'sentAt'>
  /** Whether to send the cookie again, once that is written. */
  renews: boolean
}

/**
 * What a request must do for its session and cookie. Undefined on most requests, which need no
 * write.
 */
export function decide(facts: Facts): Decision | undefined {
  const { session, cookie, isUseDue, isFromAnotherHost } = facts
  const isOutdated = cookie?.isOutdated === true
  // The record notes the newest secret only after the browser has sent a cookie signed with it. A
  // renewal can get lost.
  const cookieSecret = cookie && !isOutdated ? cookie.secretId : session.cookieSecret
  // A fetch from another host has put the daily renewal off, and this request can make up for it.
  const isOwed = session.sentAt !== undefined && !isFromAnotherHost && session.accounts.some(isLive)
  if (!isOutdated && !isUseDue && !isOwed && cookieSecret === session.cookieSecret) return undefined

  // Safari may cut a cookie's life to 7 days when a fetch from another host sets it, so there it is
  // renewed only when it would run out before the session. `sentAt` then stays, and the renewals go
  // on daily in case the life was cut.
  // https://webkit.org/blog/11338/cname-cloaking-and-bounce-tracking-defense/
  const sentAt = cookie && isFromAnotherHost ? (session.sentAt ?? session.lastSeenAt) : undefined
  const isWorthIt = sentAt === undefined || facts.lastsUntil > sentAt + SESSION_COOKIE_LIFE - DAY
  return { note: { cookieSecret, sentAt }, renews: isOutdated || isOwed || (isUseDue && isWorthIt) }
}

interface RenewalsParts {
  config: Config
  log: Log
  sessions: Sessions
  cookies: Cookies
}

/** Records the use of a session, and sends its cookie again to extend the cookie's life. */
export class Renewals {
  readonly #carried = new WeakMap<
    FastifyReply,
    { sessionId: string; header: string; timer: NodeJS.Timeout }
  >()
  /** The sessions whose last renewal was taken off its reply. */
  readonly #putOff: Cache<object>

  constructor(private readonly parts: RenewalsParts) {
    this.#putOff = new Cache(parts.config.cachedSessions)
  }

  /** Gives the session as it then stands. */
  recordUse(
    request: FastifyRequest,
    reply: FastifyReply,
    presented: Presented,
  ): Session | Promise<Session> {
    const { config, sessions, cookies } = this.parts
    const { session, cookie } = presented
    const isFromAnotherHost = isFetchFromAnotherHost(config, request.headers)
    if (cookie && !isFromAnotherHost && this.#putOff.get(cookie.sessionId)) {
      this.#renew(reply, cookie.sessionId)
    }
    const decision = decide({
      session,
      cookie: cookie && { isOutdated: cookie.isOutdated, secretId: cookies.secretId },
      isUseDue: sessions.isTouchDue(session),
      isFromAnotherHost,
      lastsUntil: sessions.endIfUsedNow(session),
    })
    return decision ? this.#carryOut(decision, reply, presented) : session
  }

  /**
   * Call this as an app's reply begins. It gives whether the reply carries the cookie, and must
   * then be kept out of shared caches. One that the app calls public loses the cookie instead.
   */
  settle(reply: FastifyReply, cacheControl: string | undefined): boolean {
    if (this.#carried.has(reply) && isPublic(cacheControl)) this.#putOffRenewal(reply)
    return this.#carried.has(reply)
  }

  /** If the write fails or is slow the request still goes on, and the next one tries again. */
  async #carryOut(
    { note, renews }: Decision,
    reply: FastifyReply,
    { session, cookie }: Presented,
  ): Promise<Session> {
    try {
      const touched = await within(
        SECOND,
        this.parts.sessions.touch(session, note),
        () => undefined,
      )
      if (touched && cookie && renews) this.#renew(reply, cookie.sessionId)
      return touched ?? session
    } catch (error) {
      this.parts.log.warn({ cause: messageOf(error) }, 'could not extend a session')
      return session
    }
  }

  #renew(reply: FastifyReply, sessionId: string): void {
    if (this.#carried.has(reply)) return
    const header = this.parts.cookies.setSession(reply, sessionId)
    const timer = setTimeout(() => {
      if (!reply.raw.headersSent) this.#putOffRenewal(reply)
    }, LATEST_RENEWAL).unref()
    this.#putOff.delete(sessionId)
    this.#carried.set(reply, { sessionId, header, timer })
  }

  /**
   * Takes the renewal off a reply. A later one must carry it, since each day's first may be just
   * like this.
   */
  #putOffRenewal(reply: FastifyReply): void {
    const renewal = this.#carried.get(reply)
    if (!renewal) return
    this.#carried.delete(reply)
    clearTimeout(renewal.timer)
    this.#putOff.offer(renewal.sessionId, {})
    const others = [reply.getHeader('set-cookie') ?? []]
      .flat()
      .filter((value) => value !== renewal.header)
    reply.removeHeader('set-cookie').header('set-cookie', others)
  }
}
