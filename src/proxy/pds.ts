import type { IncomingHttpHeaders } from 'node:http'
import type { Nonces } from '../oauth/nonces.js'
import type { Grants, OpenGrant } from '../sessions/grants.js'
import type { Clock } from '../time.js'
import type { Call, Challenge, Upstream } from './call.js'
import type { HeaderMap } from './headers.js'
import { challengeError } from './www-authenticate.js'

/** An account's PDS, for the length of one call. */
export class Pds implements Upstream {
  readonly probe = '/xrpc/com.atproto.server.getSession'
  /** What this call was last told. A server may give each session its own nonce, which the shared one would hide. */
  #nonce: string | undefined

  constructor(
    private readonly services: { grants: Grants; nonces: Nonces; clock: Clock },
    private open: OpenGrant,
  ) {}

  get origin(): string {
    return this.open.grant.pds
  }

  authorize({ method, path }: Call): HeaderMap {
    const nonce = this.#nonce ?? this.services.nonces.get(this.origin)
    const dpop = this.open.prover.proof(method, this.origin + path, nonce, this.services.clock)
    return { authorization: `DPoP ${this.open.grant.accessToken}`, dpop }
  }

  inspect(status: number, headers: IncomingHttpHeaders): Challenge | undefined {
    this.#nonce = this.services.nonces.learn(this.origin, headers)
    if (status !== 401) return undefined
    // A 401 with no challenge is a takedown, or was relayed from a service that may have acted on the call.
    const header = headers['www-authenticate']
    const error = challengeError(header, 'dpop') ?? challengeError(header, 'bearer')
    if (error === 'use_dpop_nonce') return 'nonce'
    if (error === 'invalid_token') return 'token'
  }

  async renewToken(): Promise<void> {
    this.open = await this.services.grants.renew(this.open.grant)
  }
}
