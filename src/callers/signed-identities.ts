import type { JWK } from 'jose'
import { createLocalJWKSet } from 'jose/jwks/local'
import { jwtVerify } from 'jose/jwt/verify'
import type { Config } from '../config/config.js'
import { Cache } from '../lib/cache.js'
import { BffError } from '../lib/errors.js'
import type { Secrets } from '../lib/secrets.js'
import { type Clock, SECOND } from '../lib/time.js'
import { encodeJwtPart, issuedAt, signEs256 } from '../oauth/dpop.js'
import type { Grant, GrantRef } from '../sessions/records.js'
import { type IdentityKey, identityKeyOf } from './identity-keys.js'

const TYPE = 'bff-identity+jwt'
const LIFE_SECONDS = 300
/** The app is promised a minute in which to use an identity. The rest allows for its clock. */
const MIN_SECONDS_LEFT = 90
/** nginx, Apache and gunicorn refuse a header line of over 8 KiB. */
const MAX_LENGTH = 8000
const SIGNATURE_AND_DOTS = 88

/**
 * The claims, encoded in at most `room` characters. If need be, the longest values are left out of
 * `scope`.
 */
function fitted(claims: { scope: string }, room: number): string {
  const whole = encodeJwtPart(claims)
  if (whole.length <= room) return whole
  const withScope = (scope: string): object => ({ ...claims, scope, partial_scope: true })
  const bytesOf = (value: unknown): number => Buffer.byteLength(JSON.stringify(value))
  // Base64 makes four characters of three bytes.
  let bytesLeft = Math.floor((room * 3) / 4) - bytesOf(withScope(''))
  const values = [...new Set(claims.scope.split(' '))]
  const kept = new Set<string>()
  for (const value of values.toSorted((a, b) => a.length - b.length)) {
    // A value takes a space, and not the two quotes that it has by itself.
    bytesLeft -= bytesOf(value) - 1
    if (bytesLeft >= 0) kept.add(value)
  }
  return encodeJwtPart(withScope(values.filter((value) => kept.has(value)).join(' ')))
}

/**
 * Signs and checks `Bff-Identity`. It says nothing about whether the session still stands: callers
 * must read that.
 */
export class SignedIdentities {
  /**
   * What /bff/jwks.json serves. `issuer` is for an app that knows us only by an internal address.
   */
  readonly document: { issuer: string; keys: JWK[] }
  readonly #key: IdentityKey
  readonly #publicKeys: ReturnType<typeof createLocalJWKSet>
  readonly #signed: Cache<{
    token: string
    exp: number
    handle: string
    pds: string
    scope: string
  }>

  constructor(
    config: Config,
    secrets: Secrets,
    private readonly clock: Clock,
  ) {
    this.#signed = new Cache(
      config.cachedSessions,
      ({ token }) => 1 + Math.floor(token.length / 4096),
    )
    this.#key = identityKeyOf(secrets[0])
    this.document = {
      issuer: config.publicUrl,
      keys: secrets.map((secret) => identityKeyOf(secret).publicJwk),
    }
    this.#publicKeys = createLocalJWKSet(this.document)
  }

  /**
   * A signature costs more than the rest of a forwarded request, so a token is used again while it
   * is fresh and true.
   */
  sign({ id, session, did, handle, pds, scope }: Grant): string {
    const known = this.#signed.get(id)
    const isFresh = known && known.exp - this.clock.now() / SECOND > MIN_SECONDS_LEFT
    if (isFresh && known.handle === handle && known.pds === pds && known.scope === scope) {
      return known.token
    }

    const { issuer } = this.document
    const iat = issuedAt(this.clock)
    const exp = iat + LIFE_SECONDS
    // `session` is a hash that names the record. No cookie can be made from it.
    const claims = {
      iss: issuer,
      aud: issuer,
      sub: did,
      handle,
      pds,
      scope,
      grant: `${session}.${id}`,
      iat,
      exp,
    }
    const header = encodeJwtPart({ alg: 'ES256', typ: TYPE, kid: this.#key.publicJwk.kid })
    const input = `${header}.${fitted(claims, MAX_LENGTH - header.length - SIGNATURE_AND_DOTS)}`
    const token = `${input}.${signEs256(this.#key.privateKey, input)}`
    this.#signed.offer(id, { token, exp, handle, pds, scope })
    return token
  }

  async grantOf(token: string): Promise<GrantRef> {
    const { issuer } = this.document
    const currentDate = new Date(this.clock.now())
    const expected = { algorithms: ['ES256'], typ: TYPE, issuer, audience: issuer, currentDate }
    const { payload } = await jwtVerify(token, this.#publicKeys, expected).catch(
      (error: { code?: string }) => {
        const why =
          error.code === 'ERR_JWT_EXPIRED' ? 'has expired' : 'was not signed by this server'
        throw new BffError('AuthenticationRequired', `The Bff-Identity ${why}`)
      },
    )
    const [session = '', id = ''] = String(payload.grant).split('.')
    return { id, session, did: String(payload.sub) }
  }
}
