import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../config/config.js'
import type { Grants } from '../sessions/grants.js'
import { checkAllowed, isOver, notSignedIn, skipEnded } from '../sessions/not-signed-in.js'
import {
  type Grant,
  type GrantRef,
  grantRef,
  type LiveAccount,
  type Session,
} from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import { type Credentials, namedAccount, type Presented } from './credentials.js'
import type { Renewals } from './renewals.js'

interface Door {
  /**
   * A door takes the cookie and a native app's token. This one takes only the cookie, and only its
   * active account.
   */
  isForBrowsers?: boolean
  /** This one also takes a signed identity. */
  acceptsIdentity?: boolean
  /**
   * A GET or HEAD navigation is exempt from the cross-origin rule, so that links to the app work.
   */
  allowsVisits?: boolean
  /** The route itself asks the account's server, whose answer judges the grant. */
  skipsVouching?: boolean
}

/** Each route that needs a caller names one of these, and adds no check of its own. */
const DOORS = {
  own: {},
  /** Forwarded requests, /session/verify and the plugin. */
  app: { allowsVisits: true },
  /** A sign-in to another product. */
  browser: { allowsVisits: true, isForBrowsers: true },
  linked: { acceptsIdentity: true },
  xrpc: { acceptsIdentity: true, skipsVouching: true },
  refresh: { skipsVouching: true },
} as const satisfies Record<string, Door>

export interface Caller {
  session: Session
  account: LiveAccount
  ref: GrantRef
}

export interface VouchedCaller extends Caller {
  grant: Grant
}

interface AdmitOptions {
  /** The account meant, where the request names it in another way than by `Bff-Account`. */
  did?: string
  /** The method of the request that is being judged, where a proxy in front asks about another. */
  method?: string
}

interface CallersParts {
  config: Config
  sessions: Sessions
  grants: Grants
  credentials: Credentials
  renewals: Renewals
}

/**
 * The one place that decides who may call. It reads the session record every time, so a sign-out
 * holds at once.
 */
export class Callers {
  constructor(private readonly parts: CallersParts) {}

  /** Gives the signed-in caller, or throws the refusal. */
  admit(
    request: FastifyRequest,
    reply: FastifyReply,
    door: 'own' | 'app' | 'browser' | 'linked',
    options?: AdmitOptions,
  ): Promise<VouchedCaller>
  admit(request: FastifyRequest, reply: FastifyReply, door: keyof typeof DOORS): Promise<Caller>
  async admit(
    request: FastifyRequest,
    reply: FastifyReply,
    name: keyof typeof DOORS,
    options: AdmitOptions = {},
  ): Promise<Caller | VouchedCaller> {
    const { config, sessions, grants, renewals } = this.parts
    const door: Door = DOORS[name]

    // 1. The credential, and for a cookie the cross-origin rule.
    const presented = await this.#present(request, door, options.method)
    if (!presented) throw notSignedIn()
    const { only } = presented

    // 2. Use: it extends the session, and may renew the cookie. An identity is the app's call, and
    // no use by the person.
    const session = only ? presented.session : await renewals.recordUse(request, reply, presented)

    // 3. The session record lists the account, and the operator allows it.
    const named = door.isForBrowsers ? undefined : namedAccount(request)
    const account = sessions.account(session, only?.did ?? options.did ?? named)
    if (only && account.grant !== only.id) throw notSignedIn()
    checkAllowed(config, account.did)

    // 4. The account's server still stands behind the grant.
    const ref = grantRef(session, account)
    if (door.skipsVouching) return { session, account, ref }
    return { session, account, ref, grant: await grants.vouch(session, account) }
  }

  /** Steps 3 and 4 again, later and with no request. This is no use of the session. */
  async standing(ref: GrantRef): Promise<Grant> {
    const { config, sessions, grants } = this.parts
    const { session, account } = await sessions.requireListed(ref)
    checkAllowed(config, ref.did)
    return grants.vouch(session, account)
  }

  /** The session that a sign-out is for. Leaving needs only the credential. */
  async leaving(request: FastifyRequest): Promise<Session | undefined> {
    return (await this.#present(request, DOORS.own).catch(skipEnded))?.session
  }

  /**
   * The caller of a sign-out on all devices. A grant that has ended may not touch the others. But
   * one that is locked out, or cannot be vouched for just now, may: nobody must be kept signed in
   * against their will.
   */
  async leavingEverywhere(request: FastifyRequest, did = namedAccount(request)): Promise<Caller> {
    const { sessions, grants } = this.parts
    const session = await this.leaving(request)
    if (!session) throw notSignedIn()
    const account = sessions.account(session, did)
    await grants.vouch(session, account).catch((error: unknown) => {
      if (isOver(error)) throw error
    })
    return { session, account, ref: grantRef(session, account) }
  }

  #present(
    request: FastifyRequest,
    door: Door,
    method = request.method,
  ): Promise<Presented | undefined> {
    const isNavigation =
      (method === 'GET' || method === 'HEAD') && request.headers['sec-fetch-mode'] === 'navigate'
    return this.parts.credentials.open(request, {
      acceptsIdentity: door.acceptsIdentity === true,
      acceptsToken: door.isForBrowsers !== true,
      isVisit: door.allowsVisits === true && isNavigation,
    })
  }
}
