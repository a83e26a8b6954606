import { isError } from '../lib/errors.js'
import type { Clock } from '../lib/time.js'
import { NONCE_FRESH_FOR } from '../oauth/client.js'
import type { Nonces } from '../oauth/nonces.js'
import { standardCode } from '../oauth/wordings.js'
import type { Grants, OpenGrant } from '../sessions/grants.js'
import type { Grant, GrantRef } from '../sessions/records.js'
import type { Answer, Call, Challenge, Upstream } from './call.js'
import type { HeaderMap } from './headers.js'
import { challengeError } from './www-authenticate.js'

export interface PdsParts {
  grants: Grants
  nonces: Nonces
  clock: Clock
}

/** These 401s are about the account, and no other token would change them. */
const ACCOUNT_STATES = ['AccountTakedown', 'AccountDeactivated']

/**
 * Names a grant of the same account whose id is not among `tried`, if there is one. It may throw.
 */
export type ChooseAnother = (tried: ReadonlySet<string>) => Promise<GrantRef | undefined>

/** An account's PDS and the grant that authorises calls to it, for the length of one call. */
export class Pds implements Upstream {
  readonly probe = '/xrpc/com.atproto.server.getSession'
  /**
   * The nonce that this call was last given. A server may keep one for each session, which the
   * shared one would hide.
   */
  #nonce: string | undefined
  #sentNonce: string | undefined
  /** The grants that this call has found ended or refused. */
  #tried: Set<string> | undefined

  /**
   * `chooseAnother` may name another grant of the same account, to go on with if this one turns out
   * to have ended.
   */
  constructor(
    private readonly parts: PdsParts,
    private open: OpenGrant,
    private readonly chooseAnother?: ChooseAnother,
  ) {}

  get origin(): string {
    return this.open.grant.pds
  }

  get grant(): Grant {
    return this.open.grant
  }

  /** https://www.rfc-editor.org/rfc/rfc9449#section-7.1 */
  authorize({ method, path }: Call): HeaderMap {
    this.#sentNonce = this.#nonce ?? this.parts.nonces.get(this.origin)
    const dpop = this.open.prover.proof(
      method,
      this.origin + path,
      this.#sentNonce,
      this.parts.clock,
    )
    return { authorization: `DPoP ${this.open.grant.accessToken}`, dpop }
  }

  /** https://www.rfc-editor.org/rfc/rfc9449#section-9 */
  challengeIn(answer: Answer): Challenge | undefined | Promise<Challenge | undefined> {
    const { status, headers } = answer
    this.#nonce = this.parts.nonces.learn(this.origin, headers)
    // The specification says 401, but some servers use these too.
    if (status !== 401 && status !== 400 && status !== 403) return undefined
    const header = headers['www-authenticate']
    if (header === undefined) return this.#challengeInBody(answer)
    const error = challengeError(header, 'dpop') ?? challengeError(header, 'bearer')
    if (error === 'use_dpop_nonce') return 'nonce'
    if (error === 'invalid_token') return 'token'
    if (status === 401) return 'unexplained'
  }

  /** Unlike the header, a body may have been relayed from a service behind the PDS. */
  async #challengeInBody(answer: Answer): Promise<Challenge | undefined> {
    const { error, message } = await answer.peekError()
    const code = standardCode(error, message)
    if (code === 'use_dpop_nonce' && this.#nonce && this.#nonce !== this.#sentNonce) return 'nonce'
    if (code === 'invalid_token') return 'maybe token'
    // Some servers pass a call with a dead token on to the AppView as nobody, and relay its 401.
    if (answer.status === 401 && !ACCOUNT_STATES.includes(error)) return 'unexplained'
  }

  /**
   * Whether a call would wait for a refresh at another origin, and then most likely meet a nonce
   * challenge here.
   */
  get needsNonceAfterRefresh(): boolean {
    const { expiresAt, issuer, pds } = this.open.grant
    return (
      this.parts.clock.now() >= expiresAt &&
      issuer !== pds &&
      !this.parts.nonces.get(pds, NONCE_FRESH_FOR)
    )
  }

  noteUnreached(): void {
    this.parts.grants.noteUnreached(this.open.grant)
  }

  async refreshIfDue(): Promise<void> {
    try {
      this.open = await this.parts.grants.forCall(this.open.grant, this.open)
    } catch (error) {
      this.open = await this.#fallBack(error)
    }
  }

  async renewToken(): Promise<void> {
    this.open = await this.parts.grants
      .replace(this.open.grant)
      .catch((error: unknown) => this.#fallBack(error))
  }

  /** A refused grant is kept, and would be chosen again, so each is tried only once. */
  async #fallBack(error: unknown, failed: GrantRef = this.open.grant): Promise<OpenGrant> {
    if (!this.chooseAnother || !isError(error, 'SessionEnded', 'AuthenticationRequired')) {
      throw error
    }
    this.#tried ??= new Set()
    const next = await this.chooseAnother(this.#tried.add(failed.id))
    if (!next) throw error
    return this.parts.grants.forCall(next).catch((again: unknown) => this.#fallBack(again, next))
  }
}
