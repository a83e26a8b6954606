import { generateKeyPairSync, randomUUID, sign } from 'node:crypto'

// One key serves every stub of a process. A helper that has cached it then accepts the next stub on
// the same port at once, and does not pause before it fetches the keys again.
const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
const kid = randomUUID()

/** Far off, so that a test can move its clock. */
const EXPIRY = Date.UTC(2200, 0) / 1000

const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url')

/** What /bff/jwks.json serves. */
export function keysDocument(issuer: string): object {
  const key = { ...publicKey.export({ format: 'jwk' }), kid, alg: 'ES256', use: 'sig' }
  return { issuer, keys: [key] }
}

/** A `Bff-Identity`. No two are the same. */
export function signIdentity(
  issuer: string,
  { did, handle, scope }: { did: string; handle: string; scope: string },
): string {
  const header = { alg: 'ES256', typ: 'bff-identity+jwt', kid }
  const claims = {
    iss: issuer,
    aud: issuer,
    sub: did,
    handle,
    pds: issuer,
    scope,
    grant: randomUUID(),
    iat: Math.floor(Date.now() / 1000),
    exp: EXPIRY,
  }
  const input = `${encode(header)}.${encode(claims)}`
  const signature = sign('sha256', Buffer.from(input), {
    key: privateKey,
    dsaEncoding: 'ieee-p1363',
  })
  return `${input}.${signature.toString('base64url')}`
}
