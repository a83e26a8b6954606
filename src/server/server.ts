import { type Account, createAccount, type Who } from './account.js'
import { ask, failure, parseOrigin, unexpected } from './ask.js'
import { Identities } from './identities.js'
import {
  credentialsOf,
  type Incoming,
  isOurCookie,
  pick,
  type RequestLike,
  readRequest,
} from './incoming.js'

import { Profiles } from './profiles.js'

export type { Account, Did, Fetch, Profile } from './account.js'
export {
  type AccountStatus,
  type BackendAccount,
  type BackendClient,
  type BackendClientOptions,
  createBackendClient,
} from './backend.js'
export type { RequestLike } from './incoming.js'
export { type NewRecord, newRecordKey, type RecordRef } from './records.js'

export interface ServerClientOptions {
  /**
   * The origin at which this server reaches the BFF. Never take it from a request: credentials are
   * sent there.
   */
  url: string
  /** The BFF's ROUTE_PREFIX. */
  prefix?: string
}

export interface AccountOptions {
  /**
   * The DID that a form was shown for, as the form sent it back. Any other account is then nobody,
   * and so is every account if the form sent none.
   */
  did: unknown
}

export interface ServerClient {
  /**
   * Gives undefined when nobody is signed in or the cross-origin rule fails. Rejects on an outage,
   * which is no sign-out.
   */
  account(
    request: RequestLike | Promise<RequestLike>,
    options?: AccountOptions,
  ): Promise<Account | undefined>
}

/** The BFF's errors that mean "nobody". Any other means that it could not tell. */
const REFUSALS = ['AuthenticationRequired', 'SessionEnded', 'AccountDenied', 'CrossOriginRequest']

/** Make one and keep it, since it caches the BFF's keys. */
export function createServerClient(options: ServerClientOptions): ServerClient {
  const origin = parseOrigin(options?.url)
  const prefix = parsePrefix(options.prefix)
  const identities = new Identities(`${origin}/bff/jwks.json`)
  const profiles = new Profiles()

  /** The app is behind the BFF, which has judged the request and signed the result. */
  async function byIdentity(identity: string): Promise<Account | undefined> {
    const who = await identities.verify(identity)
    return (
      who &&
      createAccount(who, { origin, prefix, profiles, credentials: { 'bff-identity': identity } })
    )
  }

  /** The app is in front of the BFF, and has to ask. */
  async function byAsking(
    request: Incoming,
    credentials: Record<string, string>,
  ): Promise<Account | undefined> {
    const answer = await ask(`${origin}${prefix}/session`, {
      ...credentials,
      ...pick(request, 'bff-account'),
    })
    const { ok, status, headers } = answer.response
    if (REFUSALS.includes(headers.get('bff-error') ?? '')) return undefined
    const { did, handle, pds, scope } = answer.body
    if (!ok || [did, handle, pds, scope].some((value) => typeof value !== 'string')) {
      throw unexpected(answer, status < 500 ? "Are `url` and `prefix` the BFF's?" : '')
    }
    const renewed = headers.getSetCookie().find((line) => isOurCookie(line.replace(/;.*/, '')))
    return createAccount({ did, handle, pds, scope } as Who, {
      origin,
      prefix,
      profiles,
      credentials,
      renewed,
    })
  }

  async function whoSent(request: Incoming): Promise<Account | undefined> {
    const identity = request.header('bff-identity')
    // The BFF removes our cookie from what it forwards. So a request that has one has not come
    // through it, and its `Bff-*` headers are the visitor's own.
    const credentials = credentialsOf(request)
    const identified = identity ? await byIdentity(identity) : undefined
    if (identified) return identified
    if (credentials) return byAsking(request, credentials)
    const error = request.header('bff-error')
    if (identity || !error || REFUSALS.includes(error)) return undefined
    const name = /^\w{1,40}$/.test(error) ? error : 'InternalError'
    throw failure(name, `atproto-bff could not tell who is signed in: ${name}`)
  }

  return {
    async account(source, shownFor) {
      const account = await whoSent(readRequest(await source))
      return shownFor && shownFor.did !== account?.did ? undefined : account
    },
  }
}

function parsePrefix(prefix = ''): string {
  if (/^(\/[\w.~-]+)*\/?$/.test(prefix) && !/\/\.\.?(\/|$)/.test(prefix)) {
    return prefix.replace(/\/$/, '')
  }
  throw new TypeError("`prefix` must be the BFF's ROUTE_PREFIX, such as /auth")
}
