import { compactVerify, createLocalJWKSet, SignJWT } from 'jose'
import { type OidcClient, oidcIssuer } from '../../config/oidc.js'
import type { Core } from '../../core/core.js'
import { BffError } from '../../lib/errors.js'
import { HOUR, SECOND } from '../../lib/time.js'
import type { GrantRef } from '../../sessions/records.js'
import type { Table } from '../../store/store.js'
import { SigningKeys } from './signing-keys.js'

export const TOKEN_LIFE = HOUR
/** https://openid.net/specs/openid-connect-core-1_0.html#IDToken */
const LONGEST_SUBJECT = 255

// These records are part of storage format 1, under the rules in sessions/records.ts.

/** An authorization request that has been checked. */
export interface Wish {
  clientId: string
  redirectUri: string
  scopes: string[]
  state?: string
  nonce?: string
  challenge?: string
  /** No page may be shown. */
  isSilent: boolean
  /** Its `prompt` asks for a new sign-in, whoever is signed in. */
  asksForSignIn: boolean
  /** The account must have signed in here at this time or later. */
  signedInSince: number
  /** The DID in `id_token_hint`. */
  expectedDid?: string
  loginHint?: string
  uiLocales?: string
}

/** What an access token stands for. */
export interface Access {
  clientId: string
  scopes: string[]
  grant: GrantRef
}

/** It is stored under the hash of its code, so that a second use of that code can find it. */
export interface IssuedToken extends Access {
  tokenHash: string
}

export interface Code extends Access, Pick<Wish, 'redirectUri' | 'nonce' | 'challenge'> {
  signedInAt: number
}

export interface Hint {
  sub: string
  aud: string
  sid: string
}

/**
 * What the routes share: the clients, the records and the keys. No record holds a code or a token,
 * or is named by one, except as a hash.
 */
export class Provider {
  readonly issuer: string
  readonly keys: SigningKeys
  readonly wishes: Table<Wish>
  readonly codes: Table<Code>
  readonly tokens: Table<IssuedToken>

  constructor(readonly core: Core) {
    this.issuer = oidcIssuer(core.config)
    this.keys = new SigningKeys(core)
    this.wishes = core.openTable('oidc-request')
    this.codes = core.openTable('oidc-code')
    this.tokens = core.openTable('oidc-token')
  }

  client(id: string | undefined): OidcClient | undefined {
    return this.core.config.oidcClients.find((client) => client.id === id)
  }

  /** Throws `AccountDenied` unless the account may use this client. */
  async checkAccount(client: OidcClient, did: string): Promise<void> {
    if (client.accounts?.has(did) === false)
      throw new BffError('AccountDenied', `${did} may not use ${client.id}`)
    if (did.length > LONGEST_SUBJECT)
      throw new BffError('AccountDenied', "The account's DID is too long for a subject")
    // A product's own session lasts long, so none may begin on one of ours that a failover has
    // brought back.
    await this.core.blocks.check(did)
  }

  async signIdToken(client: OidcClient, claims: Record<string, unknown>): Promise<string> {
    const { privateKey, publicJwk } = await this.keys.newest()
    const iat = Math.floor(this.core.clock.now() / SECOND)
    return new SignJWT({
      ...claims,
      iss: this.issuer,
      aud: client.id,
      iat,
      exp: iat + TOKEN_LIFE / SECOND,
    })
      .setProtectedHeader({ alg: 'RS256', typ: 'JWT', kid: publicJwk.kid })
      .sign(privateKey)
  }

  /** Reads an ID token of ours, expired or not. It gives undefined for any other text. */
  async readHint(token: string): Promise<Hint | undefined> {
    const keys = createLocalJWKSet(await this.keys.published())
    const verified = await compactVerify(token, keys, { algorithms: ['RS256'] }).catch(
      () => undefined,
    )
    if (!verified) return undefined
    const claims = JSON.parse(Buffer.from(verified.payload).toString()) as Hint & { iss: string }
    return claims.iss === this.issuer ? claims : undefined
  }
}
