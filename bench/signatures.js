// Prints the microseconds that each way to an ES256 signature takes: the median of five batches.
import { createPrivateKey, sign } from 'node:crypto'
import { CompactSign, importJWK } from 'jose'
import { generateDpopKey, Prover, signEs256 } from '../dist/src/oauth/dpop.js'

const jwk = { kty: 'EC', crv: 'P-256', ...generateDpopKey() }
const [key, joseKey] = [
  createPrivateKey({ key: jwk, format: 'jwk' }),
  await importJWK(jwk, 'ES256'),
]
const input = 'x'.repeat(500)
const ways = {
  'A signature, as the product makes it': () => signEs256(key, input),
  "A signature, with node:crypto's dsaEncoding": () =>
    sign('sha256', Buffer.from(input), { key, dsaEncoding: 'ieee-p1363' }),
  'A signature, with jose': () =>
    new CompactSign(Buffer.from(input)).setProtectedHeader({ alg: 'ES256' }).sign(joseKey),
  'Importing a key and making its first proof': () =>
    new Prover(jwk).proof('GET', input, undefined, Date),
}

const results = {}
for (const [name, way] of Object.entries(ways)) {
  const batches = []
  while (batches.length < 5) {
    const startedAt = performance.now()
    for (let call = 0; call < 5000; call++) await way()
    batches.push(Math.round((performance.now() - startedAt) / 5))
  }
  results[name] = batches.toSorted((a, b) => a - b)[2]
}
console.log(JSON.stringify(results))
