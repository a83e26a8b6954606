import {
  createECDH,
  createPrivateKey,
  type JsonWebKey,
  type KeyObject,
  randomUUID,
  sign,
} from 'node:crypto'
import { sha256 } from '../lib/ids.js'
import type { Clock } from '../lib/time.js'

/** The members of a private P-256 JWK. */
export interface DpopKey {
  x: string
  y: string
  d: string
}

/** Servers refuse an `iat` in their future, however slightly, and accept one a minute old. */
export function issuedAt(clock: Clock): number {
  return Math.floor(clock.now() / 1000) - 10
}

export function generateDpopKey(): DpopKey {
  const curve = createECDH('prime256v1')
  const point = curve.generateKeys()
  const d = Buffer.from(curve.getPrivateKey('hex').padStart(64, '0'), 'hex').toString('base64url')
  return { x: point.toString('base64url', 1, 33), y: point.toString('base64url', 33), d }
}

/**
 * Signs RFC 9449 proofs for one key and access token. What is the same in each proof is prepared
 * once.
 */
export class Prover {
  readonly #key: KeyObject
  readonly #header: string
  readonly #ath: string | undefined

  constructor({ x, y, d }: DpopKey, accessToken?: string) {
    const jwk = { kty: 'EC', crv: 'P-256', x, y }
    this.#key = importKey({ ...jwk, d })
    this.#header = encodeJwtPart({ typ: 'dpop+jwt', alg: 'ES256', jwk })
    this.#ath = accessToken && sha256(accessToken)
  }

  /** `htu` must have no query: https://www.rfc-editor.org/rfc/rfc9449#section-4.2 */
  proof(htm: string, htu: string, nonce: string | undefined, clock: Clock): string {
    const claims = { jti: randomUUID(), htm, htu, iat: issuedAt(clock), nonce, ath: this.#ath }
    const input = `${this.#header}.${encodeJwtPart(claims)}`
    return `${input}.${signEs256(this.#key, input)}`
  }
}

/**
 * Node 24 finds out what kind of key it has by throwing and catching errors. Their stack traces
 * would take longer than the import itself, so none are collected meanwhile.
 */
function importKey(key: JsonWebKey): KeyObject {
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 0
  try {
    return createPrivateKey({ key, format: 'jwk' })
  } finally {
    Error.stackTraceLimit = stackTraceLimit
  }
}

/**
 * A JWS signature is the two integers of the DER one, each in 32 bytes. Node can do that itself,
 * but only when the key comes in an options object, which doubles the cost of a signature on Node
 * 24.
 */
export function signEs256(key: KeyObject, input: string): string {
  const der = sign('sha256', Buffer.from(input), key)
  const endOfR = 4 + der.readUInt8(3)
  const r = der.subarray(4, endOfR).subarray(-32)
  const s = der.subarray(endOfR + 2).subarray(-32)
  const signature = Buffer.allocUnsafe(64).fill(0)
  signature.set(r, 32 - r.length)
  signature.set(s, 64 - s.length)
  return signature.toString('base64url')
}

export function encodeJwtPart(value: object): string {
  return Buffer.from(JSON.stringify(value)).toString('base64url')
}
