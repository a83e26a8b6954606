import fastifyCookie, { Signer } from '@fastify/cookie'
import fastifySession, { type SessionStore } from '@fastify/session'
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify'
import type { Config } from '../config/config.js'
import { schemaController } from '../http/compilers.js'
import { Cache } from '../lib/cache.js'
import { randomId } from '../lib/ids.js'
import type { Secrets } from '../lib/secrets.js'
import { DAY, SECOND } from '../lib/time.js'
import type { IdHashes } from '../sessions/id-hashes.js'
import { skipEnded } from '../sessions/not-signed-in.js'
import type { Session } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import { ATTEMPT_TTL } from '../sign-in/attempts.js'

export interface CookieSession {
  sessionId: string
  session: Session
  /**
   * The cookie was signed with a secret that is no longer the newest, or has the bare name, and so
   * should be renewed.
   */
  isOutdated: boolean
}

interface Verified extends Omit<CookieSession, 'session'> {
  hashes: IdHashes
}

/** What @fastify/session writes into the object that it takes for a request. */
interface Loaded {
  session?: { sessionId: string; encryptedSessionId: string; record?: () => Session }
}

/**
 * The store enforces the session's real lifetime. This is the longest that browsers keep a cookie:
 * https://httpwg.org/http-extensions/draft-ietf-httpbis-rfc6265bis.html#section-5.5
 */
export const SESSION_COOKIE_LIFE = 400 * DAY

const OUR_COOKIE = /^\s*(__Host-Http|atproto-bff-\d+)-(session|login)\s*=/

/**
 * Reads and sets our two cookies: the session cookie and the login cookie. @fastify/cookie and
 * @fastify/session do the parsing and signing. They are registered on a private Fastify instance
 * that serves no request, because their hooks would clear a cookie that they cannot open, and would
 * save a session back after it had been ended.
 */
export class Cookies {
  #plugins!: FastifyInstance
  readonly #signer: Signer
  /**
   * Cookies whose signatures have been checked. This saves only the check: the session record is
   * read every time.
   */
  readonly #verified: Cache<Verified>

  readonly #prefix: string
  readonly #isSecure: boolean
  /** The id of the newest secret, which signs every cookie that we set. */
  readonly secretId: string

  constructor(
    { development, publicUrl, cachedSessions }: Config,
    secrets: Secrets,
    private readonly sessions: Sessions,
  ) {
    this.#verified = new Cache(cachedSessions)
    this.#isSecure = !development
    // All ports of 127.0.0.1 share their cookies, so in development mode the names must be ours
    // alone, and say the port.
    this.#prefix = development ? `atproto-bff-${new URL(publicUrl).port || 80}-` : '__Host-Http-'
    this.#signer = new Signer(secrets.map(({ cookieKey }) => cookieKey))
    this.secretId = secrets[0].id
  }

  /**
   * Call this before any request is served. A command serves none, and so is spared the plugins.
   */
  async ready(): Promise<void> {
    this.#plugins = Fastify({ schemaController })
    this.#plugins.register(fastifyCookie)
    this.#plugins.register(fastifySession, {
      secret: this.#signer,
      store: readOnlyStore(this.sessions),
    })
    await this.#plugins.ready()
  }

  /**
   * The cookie's session, for the sign-in routes, which admit nobody by it. The cross-origin rule
   * does not apply, and an unreadable record is none.
   */
  peek(request: FastifyRequest): Promise<CookieSession | undefined> {
    return this.openSession(request).catch(skipEnded)
  }

  async openSession(request: FastifyRequest): Promise<CookieSession | undefined> {
    const cookie = this.#read(request, 'session')
    if (cookie) return this.#open(cookie)
    const bare = this.#readBare(request, 'session')
    const found = bare ? await this.#open(bare) : undefined
    return found && { ...found, isOutdated: true }
  }

  async #open(cookie: string): Promise<CookieSession | undefined> {
    const known = this.#verified.get(cookie)
    // The value becomes a cache key, so it is copied. As a substring, V8 would keep the whole
    // Cookie header alive with it.
    if (!known) return this.#verify(Buffer.from(cookie).toString())
    const session = await this.sessions.open(known.sessionId, known.hashes)
    return session && { sessionId: known.sessionId, isOutdated: known.isOutdated, session }
  }

  setSession(reply: FastifyReply, sessionId: string): string {
    return this.#write(reply, 'session', this.#signer.sign(sessionId), SESSION_COOKIE_LIFE)
  }

  clearSession(reply: FastifyReply): void {
    this.#write(reply, 'session', '', 0)
    if (this.#isOurValue(this.#readBare(reply.request, 'session'))) {
      this.#write(reply, 'session', '', 0, '')
    }
  }

  /**
   * A Cookie header without our cookies, or undefined if nothing is left. The others stay exactly
   * as they were.
   */
  withoutOurs(header: string): string | undefined {
    const isOurs = (pair: string): boolean =>
      OUR_COOKIE.test(pair) ||
      (!this.#isSecure && this.#isOurValue(this.#plugins.parseCookie(pair).session))
    const others = header.split(';').filter((pair) => !isOurs(pair))
    return others.join(';').replace(/^[ \t]+/, '') || undefined
  }

  /** The value of the login cookie, which ties sign-in attempts to the browser that began them. */
  browser(request: FastifyRequest): string | undefined {
    return /^[\w-]{43}$/.exec(
      this.#read(request, 'login') ?? this.#readBare(request, 'login') ?? '',
    )?.[0]
  }

  /**
   * Sets the login cookie. An existing value is kept, so that attempts in several tabs all stay
   * valid.
   */
  bindBrowser(request: FastifyRequest, reply: FastifyReply): string {
    const browser = this.browser(request) ?? randomId()
    this.#write(reply, 'login', browser, 2 * ATTEMPT_TTL)
    return browser
  }

  #verify(cookie: string): Promise<CookieSession | undefined> {
    return new Promise((resolve, reject) => {
      const loaded: Loaded = {}
      this.#plugins.decryptSession(cookie, loaded, (error) => {
        if (error) return reject(error)
        if (!loaded.session?.record) return resolve(undefined)
        const { sessionId, encryptedSessionId, record } = loaded.session
        const isOutdated = encryptedSessionId !== cookie
        const session = record()
        // The record has just been opened by these two hashes.
        const hashes = { recordId: session.id, whole: session.proof }
        this.#verified.offer(cookie, { sessionId, isOutdated, hashes })
        resolve({ sessionId, isOutdated, session })
      })
    })
  }

  #read(request: FastifyRequest, name: string, prefix = this.#prefix): string | undefined {
    const header = request.headers.cookie
    return header ? this.#plugins.parseCookie(header)[prefix + name] : undefined
  }

  /**
   * The release d85d292 set the cookies of development mode with no prefix. An app may have cookies
   * of its own by those names.
   */
  #readBare(request: FastifyRequest, name: string): string | undefined {
    return this.#isSecure ? undefined : this.#read(request, name, '')
  }

  #isOurValue(value: string | undefined): boolean {
    return value !== undefined && this.#signer.unsign(value).valid
  }

  /**
   * SameSite is Lax, because the callback is a cross-site navigation and browsers withhold a Strict
   * cookie from it.
   */
  #write(
    reply: FastifyReply,
    name: string,
    value: string,
    life: number,
    prefix = this.#prefix,
  ): string {
    const options = {
      path: '/',
      httpOnly: true,
      secure: this.#isSecure,
      sameSite: 'lax',
      maxAge: life / SECOND,
    } as const
    const header = this.#plugins.serializeCookie(prefix + name, value, options)
    reply.header('set-cookie', header)
    return header
  }
}

/**
 * Lets @fastify/session load a record and nothing else. Writes need compare-and-set, so they go
 * through `Sessions`.
 */
function readOnlyStore(sessions: Sessions): SessionStore {
  const refuse = new Error('Sessions are not written through the plugin')
  return {
    // The record is wrapped in a function. The plugin serialises a session to detect changes, and
    // skips functions.
    get: (id, done) =>
      void sessions
        .open(id)
        .then((found) => done(null, found && ({ record: () => found } as never)), done),
    set: (_id, _session, done) => done(refuse),
    destroy: (_id, done) => done(refuse),
  }
}
