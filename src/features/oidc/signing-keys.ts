import { createPrivateKey, createPublicKey, generateKeyPair, type KeyObject } from 'node:crypto'
import { promisify } from 'node:util'
import { calculateJwkThumbprint, type JWK } from 'jose'
import type { Core } from '../../core/core.js'
import { BffError } from '../../lib/errors.js'
import type { Secret } from '../../lib/secrets.js'
import { SharedWork } from '../../lib/shared-work.js'
import { MINUTE } from '../../lib/time.js'
import { seal, unseal } from '../../store/seal.js'

export interface SigningKey {
  privateKey: KeyObject
  publicJwk: JWK
}

/**
 * The store is asked again this often, so that instances come to agree again if it has lost a key.
 */
const TRUSTED_FOR = MINUTE

/**
 * The keys that sign ID tokens. Products accept only RSA, which cannot be derived from a secret, so
 * each of SECRETS has a generated key in the store, sealed with that same secret. Rotating a secret
 * thus rotates its key.
 */
export class SigningKeys {
  readonly #known = new Map<string, { key: SigningKey; readAt: number }>()
  readonly #loading = new SharedWork<SigningKey>()

  constructor(private readonly core: Pick<Core, 'secrets' | 'store' | 'clock'>) {}

  newest(): Promise<SigningKey> {
    return this.#keyOf(this.core.secrets[0])
  }

  async published(): Promise<{ keys: JWK[] }> {
    const keys = await Promise.all(this.core.secrets.map((secret) => this.#keyOf(secret)))
    return { keys: keys.map(({ publicJwk }) => publicJwk) }
  }

  async #keyOf(secret: Secret): Promise<SigningKey> {
    const { clock } = this.core
    const known = this.#known.get(secret.id)
    if (known && clock.now() - known.readAt < TRUSTED_FOR) return known.key
    try {
      const key = await this.#loading.join(secret.id, () => this.#load(secret, known?.key))
      this.#known.set(secret.id, { key, readAt: clock.now() })
      return key
    } catch (error) {
      if (known) return known.key
      throw error
    }
  }

  async #load(secret: Secret, known?: SigningKey): Promise<SigningKey> {
    const { store } = this.core
    const name = `oidc-key:${secret.id}`
    if ((await store.get(name)) === undefined) {
      const privateKey =
        known?.privateKey ??
        (await promisify(generateKeyPair)('rsa', { modulusLength: 2048 })).privateKey
      // Of several instances, the first to write wins, and all use what they then read.
      await store.swap(
        name,
        undefined,
        seal([secret], name, JSON.stringify(privateKey.export({ format: 'jwk' }))),
      )
      await store.replicate?.(name)
    }
    const text = unseal([secret], name, (await store.get(name)) ?? '')
    if (!text)
      throw new BffError(
        'StoreUnavailable',
        `The record ${name} is damaged; delete it, and a new key is made`,
      )
    const privateKey = createPrivateKey({ key: JSON.parse(text), format: 'jwk' })
    const jwk = createPublicKey(privateKey).export({ format: 'jwk' }) as JWK
    return {
      privateKey,
      publicJwk: { ...jwk, kid: await calculateJwkThumbprint(jwk), alg: 'RS256', use: 'sig' },
    }
  }
}
