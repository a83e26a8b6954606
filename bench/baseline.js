// The least that a DPoP proxy can do: no session and no Redis, one signature and one request.
import { generateKeyPairSync, hash, randomUUID } from 'node:crypto'
import Fastify from 'fastify'
import { request } from 'undici'
// The product's own call to node:crypto, so that a faster signature does not flatter it.
import { signEs256 } from '../dist/src/oauth/dpop.js'

const { PORT, PDS } = process.env
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
const header = encode({ typ: 'dpop+jwt', alg: 'ES256', jwk: publicKey.export({ format: 'jwk' }) })
const token = `access-${randomUUID()}`
const ath = hash('sha256', token, 'base64url')

const app = Fastify({ logger: { level: 'warn' } })
app.get('/xrpc/:nsid', async ({ url, params }, reply) => {
  const iat = Math.floor(Date.now() / 1000)
  const input = `${header}.${encode({ jti: randomUUID(), htm: 'GET', htu: `${PDS}/xrpc/${params.nsid}`, iat, nonce: 'bench-nonce', ath })}`
  const headers = { authorization: `DPoP ${token}`, dpop: `${input}.${signEs256(privateKey, input)}` }
  const response = await request(PDS + url, { headers })
  return reply
    .code(response.statusCode)
    .type(response.headers['content-type'])
    .send(Buffer.from(await response.body.arrayBuffer()))
})
await app.listen({ host: '127.0.0.1', port: PORT })
