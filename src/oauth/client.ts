import { SignJWT } from 'jose/jwt/sign'
import * as v from 'valibot'
import type { Config } from '../config/config.js'
import { isSupportedDid } from '../identity/identifier.js'
import { BffError } from '../lib/errors.js'
import { randomId } from '../lib/ids.js'
import { SharedWork } from '../lib/shared-work.js'
import { type Clock, MINUTE, SECOND } from '../lib/time.js'
import { readJson } from '../net/json.js'
import type { Net, Reply } from '../net/net.js'
import type { AuthServer, Discovery } from './discovery.js'
import { type DpopKey, generateDpopKey, issuedAt, Prover } from './dpop.js'
import { type Form, failureOf, formPost, isOAuthError } from './form.js'
import { clientId, redirectUri } from './metadata.js'
import type { Nonces } from './nonces.js'

/**
 * What the server ties a grant to at PAR. It deletes the grant if any of this changes later:
 * https://atproto.com/specs/oauth#confidential-client-authentication
 */
export interface Binding {
  issuer: string
  clientId: string
  /** Absent for the public client of development mode. */
  kid?: string
  dpopKey: DpopKey
}

/** Where a code or a refresh token is spent, and where a nonce for that can be had. */
export interface Endpoints {
  token: string
  par: string
}

export function endpointsOf(server: AuthServer): Endpoints {
  return { token: server.token_endpoint, par: server.pushed_authorization_request_endpoint }
}

/** Printable ASCII only, because a token goes into a header. */
export const Token = v.pipe(v.string(), v.regex(/^[!-~]{1,8192}$/))
const Pushed = v.object({ request_uri: Token })
const TokenReply = v.object({
  access_token: Token,
  refresh_token: v.nullish(Token),
  token_type: v.pipe(v.string(), v.regex(/^dpop$/i)),
  expires_in: v.fallback(v.pipe(v.number(), v.minValue(0)), 300),
  scope: v.pipe(v.string(), v.maxLength(65_536), v.regex(/(^| )atproto( |$)/)),
  sub: v.pipe(v.string(), v.check(isSupportedDid)),
  id_token: v.optional(v.null()),
})
export type Tokens = Omit<v.InferOutput<typeof TokenReply>, 'token_type' | 'id_token'>

/**
 * Giving up on a refresh loses the only copy of the new token, so we listen long after its caller
 * has left.
 */
export function timeoutOf(tokenRequest: Form): number {
  return tokenRequest.refresh_token ? 2 * MINUTE : 30 * SECOND
}
/** The reference server accepts a nonce for two minutes at least. */
export const NONCE_FRESH_FOR = MINUTE

export class OAuthClient {
  readonly #drawingNonce = new SharedWork<unknown>()
  constructor(
    private readonly config: Config,
    private readonly net: Net,
    private readonly discovery: Discovery,
    private readonly nonces: Nonces,
    private readonly clock: Clock,
  ) {}

  canSign({ kid }: Binding): boolean {
    return kid === undefined || this.config.clientKeys.some((key) => key.kid === kid)
  }

  /**
   * Sends a pushed authorization request: https://www.rfc-editor.org/rfc/rfc9126#section-2.1. It
   * signs with the newest key, and with the next one if the server cached our JWKS before the
   * newest was added.
   */
  async push(
    server: AuthServer,
    request: Form,
  ): Promise<{ binding: Binding; url: string; nonce?: string }> {
    const endpoint = server.pushed_authorization_request_endpoint
    const form = { ...request, response_type: 'code', redirect_uri: redirectUri(this.config) }
    const common = {
      issuer: server.issuer,
      clientId: clientId(this.config),
      dpopKey: generateDpopKey(),
    }
    for (let index = 0; ; index++) {
      const binding = { ...common, kid: this.config.clientKeys[index]?.kid }
      try {
        const reply = await this.#post(endpoint, binding, form, 15 * SECOND)
        const url = new URL(server.authorization_endpoint)
        url.searchParams.set('client_id', binding.clientId)
        url.searchParams.set('request_uri', readJson(reply, Pushed).request_uri)
        return { binding, url: url.href, nonce: this.nonces.get(new URL(endpoint).origin) }
      } catch (error) {
        if (isOAuthError(error, 'invalid_scope')) {
          throw new BffError('UnsupportedServer', error.message)
        }
        if (!isOAuthError(error, 'invalid_client') || index + 1 >= this.config.clientKeys.length) {
          throw error
        }
      }
    }
  }

  async exchange(
    attempt: Binding & { endpoints?: Endpoints },
    code: string,
    verifier: string,
    nonce?: string,
  ): Promise<Tokens> {
    const form = {
      grant_type: 'authorization_code',
      code,
      code_verifier: verifier,
      redirect_uri: redirectUri(this.config),
    }
    const endpoints =
      attempt.endpoints ?? endpointsOf(await this.discovery.forIssuer(attempt.issuer))
    return readJson(await this.#spend(endpoints, attempt, form, nonce), TokenReply)
  }

  /**
   * Lenient with the reply: the old token is spent by now, so refusing the new one over a detail
   * would end the session.
   */
  async refresh(
    grant: Binding & { did: string; scope: string },
    refreshToken: string,
  ): Promise<Tokens> {
    const { access_token, refresh_token, expires_in, scope, sub } = TokenReply.entries
    const defaults = { scope: v.fallback(scope, grant.scope), sub: v.nullish(sub, grant.did) }
    const endpoints = endpointsOf(await this.discovery.forIssuer(grant.issuer))
    const form = { grant_type: 'refresh_token', refresh_token: refreshToken }
    const reply = await this.#spend(endpoints, grant, form).catch((error: unknown) => {
      // The endpoint came from a cache, and may have moved.
      if (!isOAuthError(error, 'invalid_grant')) this.discovery.refetch(grant.issuer)
      throw error
    })
    return readJson(reply, v.object({ access_token, refresh_token, expires_in, ...defaults }))
  }

  /** Gives false if the server lists no endpoint for it. */
  async revoke(binding: Binding, token: string): Promise<boolean> {
    const endpoint = (await this.discovery.forIssuer(binding.issuer)).revocation_endpoint
    if (endpoint) await this.#post(endpoint, binding, { token }, 5 * SECOND)
    return Boolean(endpoint)
  }

  async #spend(
    endpoints: Endpoints,
    binding: Binding,
    form: Form,
    knownNonce?: string,
  ): Promise<Reply> {
    const nonce = knownNonce ?? (await this.#freshNonce(endpoints, binding))
    return this.#post(endpoints.token, binding, form, timeoutOf(form), nonce)
  }

  /**
   * A server may spend a code or token before it checks the nonce, so an empty PAR draws the
   * challenge instead.
   */
  async #freshNonce(endpoints: Endpoints, binding: Binding): Promise<string | undefined> {
    const { origin } = new URL(endpoints.token)
    if (!this.nonces.get(origin, NONCE_FRESH_FOR) && !this.nonces.isKnownToUseNone(origin)) {
      const draw = (): Promise<unknown> => this.#send(endpoints.par, binding, {}, 3 * SECOND)
      await this.#drawingNonce.join(origin, draw).catch(() => {})
    }
    return this.nonces.get(origin)
  }

  /**
   * Repeats a request only after a nonce challenge, which says that the server has not acted on it:
   * https://www.rfc-editor.org/rfc/rfc9449#section-8
   */
  async #post(
    endpoint: string,
    binding: Binding,
    form: Form,
    timeout: number,
    firstNonce?: string,
  ): Promise<Reply> {
    const { origin } = new URL(endpoint)
    let nonce = firstNonce ?? this.nonces.get(origin)
    for (let tries = 1; ; tries++) {
      const sent = await this.#send(endpoint, binding, form, timeout, nonce)
      if (!sent.failure) {
        if (!nonce && !sent.nonce) this.nonces.noteUsesNone(origin)
        return sent.reply
      }
      if (!isOAuthError(sent.failure, 'use_dpop_nonce') || !sent.nonce || tries === 3) {
        throw sent.failure
      }
      nonce = sent.nonce
    }
  }

  async #send(
    endpoint: string,
    binding: Binding,
    form: Form,
    timeout: number,
    nonce?: string,
  ): Promise<{ reply: Reply; nonce?: string; failure?: BffError }> {
    const { origin, pathname } = new URL(endpoint)
    const fields = { ...form, client_id: binding.clientId, ...(await this.#assertion(binding)) }
    const dpop = new Prover(binding.dpopKey).proof('POST', origin + pathname, nonce, this.clock)
    const reply = await this.net.request(endpoint, { ...formPost(fields, { dpop }), timeout })
    return {
      reply,
      nonce: this.nonces.learn(origin, reply.headers),
      failure: failureOf(reply, fields),
    }
  }

  /**
   * The client assertion. It is signed anew for each request, because the server answers a repeated
   * `jti` with `invalid_grant`: https://www.rfc-editor.org/rfc/rfc7523#section-3
   */
  async #assertion({ kid, clientId, issuer }: Binding): Promise<Form> {
    if (kid === undefined) return {}
    const key = this.config.clientKeys.find((candidate) => candidate.kid === kid)
    if (!key) {
      throw new BffError('LoginExpired', 'The key that began this sign-in is not in CLIENT_KEYS')
    }
    const iat = issuedAt(this.clock)
    const jwt = new SignJWT({
      iss: clientId,
      sub: clientId,
      aud: issuer,
      jti: randomId(16),
      iat,
      exp: iat + 60,
    })
    return {
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await jwt.setProtectedHeader({ alg: 'ES256', kid }).sign(key.privateKey),
    }
  }
}
