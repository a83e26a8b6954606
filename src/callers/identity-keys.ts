import { createECDH, createPrivateKey, type KeyObject } from 'node:crypto'
import type { JWK } from 'jose'
import type { Secret } from '../lib/secrets.js'

/** The order of the curve P-256. */
const ORDER = 0xffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551n

export interface IdentityKey {
  privateKey: KeyObject
  publicJwk: JWK
}

/**
 * Every instance derives the same key from a secret. The reduction is that of FIPS 186-5, appendix
 * A.2.1.
 */
export function identityKeyOf({ id, identitySeed }: Secret): IdentityKey {
  const scalar = (BigInt(`0x${identitySeed.toString('hex')}`) % (ORDER - 1n)) + 1n
  const d = Buffer.from(scalar.toString(16).padStart(64, '0'), 'hex')
  const curve = createECDH('prime256v1')
  curve.setPrivateKey(d)
  const point = curve.getPublicKey()
  const jwk = {
    kty: 'EC',
    crv: 'P-256',
    x: point.toString('base64url', 1, 33),
    y: point.toString('base64url', 33),
  }
  return {
    privateKey: createPrivateKey({ key: { ...jwk, d: d.toString('base64url') }, format: 'jwk' }),
    publicJwk: { ...jwk, kid: id, alg: 'ES256', use: 'sig' },
  }
}
