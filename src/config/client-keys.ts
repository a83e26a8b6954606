import {
  createECDH,
  createPrivateKey,
  generateKeyPairSync,
  type JsonWebKey,
  type KeyObject,
} from 'node:crypto'
import { sha256 } from '../lib/ids.js'

export interface ClientKey {
  /** The RFC 7638 thumbprint, so that a key keeps its id in whatever form it is given. */
  kid: string
  privateKey: KeyObject
  publicJwk: JsonWebKey
}

const PEM = /-----BEGIN (?:EC )?PRIVATE KEY-----([^-]+)-----END/g

export function generateClientKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  return privateKey.export({ format: 'der', type: 'pkcs8' }).toString('base64url')
}

export function parseClientKeys(text: string): ClientKey[] {
  const keys = splitOutsideJson(text).flatMap((item, index) => {
    try {
      return importKeys(item).map(describe)
    } catch {
      // The parsers' own messages quote their input, which is a private key.
      throw new Error(
        `value ${index + 1} is not an ES256 (P-256) private key as keygen output, JWK, JWKS or PEM`,
      )
    }
  })
  if (keys.length === 0) throw new Error('holds no key; `atproto-bff keygen` makes one')
  return [...new Map(keys.map((key) => [key.kid, key])).values()]
}

function splitOutsideJson(text: string): string[] {
  const items = ['']
  let depth = 0
  for (const [token] of text.matchAll(/"(?:\\.|[^"\\])*"|./gs)) {
    if (token === '{' || token === '[') depth++
    if (token === '}' || token === ']') depth--
    if (token === ',' && depth === 0) items.push('')
    else items[items.length - 1] += token
  }
  return items.map((item) => item.trim()).filter(Boolean)
}

function importKeys(text: string): KeyObject[] {
  if (/^[{[]/.test(text)) {
    const json = JSON.parse(text) as JsonWebKey[] | (JsonWebKey & { keys?: JsonWebKey[] })
    const jwks = Array.isArray(json) ? json : (json.keys ?? [json])
    return jwks.map((key) => createPrivateKey({ key, format: 'jwk' }))
  }
  const blocks = [...text.replace(/\\[rn]/g, '\n').matchAll(PEM)]
  if (blocks.length > 0) {
    return blocks.map(([, body = '']) => importDer(Buffer.from(body, 'base64')))
  }
  // Two keys with no comma between them would decode as the first alone.
  if (/^(MI[GH][\w+/=-]{180,}|MHc[\w+/=-]{155,})\s+\S/.test(text)) {
    return text.split(/\s+/).flatMap(importKeys)
  }
  const bytes = Buffer.from(text, 'base64')
  return /^\s*([{[]|-----)/.test(bytes.toString())
    ? importKeys(bytes.toString().trim())
    : [importDer(bytes)]
}

function importDer(key: Buffer): KeyObject {
  try {
    return createPrivateKey({ key, format: 'der', type: 'pkcs8' })
  } catch {
    return createPrivateKey({ key, format: 'der', type: 'sec1' })
  }
}

function describe(privateKey: KeyObject): ClientKey {
  const { crv, kty, x = '', y = '', d = '' } = privateKey.export({ format: 'jwk' })
  const curve = createECDH('prime256v1')
  curve.setPrivateKey(d, 'base64url')
  const point = Buffer.concat([
    Buffer.of(4),
    Buffer.from(x, 'base64url'),
    Buffer.from(y, 'base64url'),
  ])
  if (crv !== 'P-256' || !curve.getPublicKey().equals(point)) {
    throw new Error('not a P-256 key pair')
  }
  const publicJwk = { crv, kty, x, y }
  return { kid: sha256(JSON.stringify(publicJwk)), privateKey, publicJwk }
}
