import type { FastifyRequest } from 'fastify'
import type { Config } from '../config/config.js'
import { checkOrigin } from '../http/cross-origin.js'
import { BffError } from '../lib/errors.js'
import type { GrantRef, Session } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import { type NativeSessions, TOKEN_PREFIX } from '../sign-in/native.js'
import type { CookieSession, Cookies } from './cookies.js'
import type { SignedIdentities } from './signed-identities.js'

/** A session, as one credential has presented it. */
export interface Presented {
  session: Session
  /** Set if the credential was the cookie, which is the only one that is renewed. */
  cookie?: CookieSession
  /** Set if it was an identity, which opens this one grant and no other. */
  only?: GrantRef
}

export interface CredentialRules {
  acceptsIdentity: boolean
  acceptsToken: boolean
  /** The request opens a page of the app. A link on any site may do that. */
  isVisit: boolean
}

interface CredentialsParts {
  config: Config
  sessions: Sessions
  native: NativeSessions
  cookies: Cookies
  signed: SignedIdentities
}

export function namedAccount(request: FastifyRequest): string | undefined {
  return request.headers['bff-account']?.toString()
}

export function bearerIn(authorization = ''): string | undefined {
  return /^bearer +(.+)$/i.exec(authorization)?.[1]
}

/**
 * A native app's session token. Any other `Authorization` is ignored, since it may be meant for the
 * app's own backend.
 */
export function tokenIn(authorization: string | undefined): string | undefined {
  const bearer = bearerIn(authorization)
  return bearer?.startsWith(TOKEN_PREFIX) ? bearer : undefined
}

/**
 * Finds the session that a request names. Whether that session may call is for `Callers` to say.
 */
export class Credentials {
  constructor(private readonly parts: CredentialsParts) {}

  /** The first credential that is sent decides, good or bad: the others are not looked at. */
  open(request: FastifyRequest, rules: CredentialRules): Promise<Presented | undefined> {
    const identity = request.headers['bff-identity']
    if (rules.acceptsIdentity && identity !== undefined) {
      return this.#byIdentity(request, String(identity))
    }
    const token = tokenIn(request.headers.authorization)
    if (rules.acceptsToken && token) return this.#byToken(token)
    return this.#byCookie(request, rules)
  }

  async #byIdentity(request: FastifyRequest, identity: string): Promise<Presented | undefined> {
    const only = await this.parts.signed.grantOf(identity)
    if ((namedAccount(request) ?? only.did) !== only.did) {
      throw new BffError(
        'AuthenticationRequired',
        'The Bff-Identity is for another account than Bff-Account',
      )
    }
    const session = await this.parts.sessions.byId(only.session)
    return session && { session, only }
  }

  async #byToken(token: string): Promise<Presented | undefined> {
    const session = await this.parts.native.open(token)
    return session && { session }
  }

  /** A browser sends the cookie unasked, so it alone is under the cross-origin rule. */
  async #byCookie(
    request: FastifyRequest,
    { isVisit }: CredentialRules,
  ): Promise<Presented | undefined> {
    const { config, cookies } = this.parts
    const { headers } = request
    // Not every browser sends fetch metadata for a WebSocket, but each sends `Origin`.
    if (headers.upgrade) checkOrigin(config, { origin: headers.origin })
    if (!isVisit) checkOrigin(config, headers)
    const cookie = await cookies.openSession(request)
    return cookie && { session: cookie.session, cookie }
  }
}
