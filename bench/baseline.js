// The least that a DPoP proxy can do in Node: no framework, session or Redis; one signature and one
// request.
import { generateKeyPairSync, hash, randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { Pool } from 'undici'
import { endOfTurn } from '../dist/src/lib/end-of-turn.js'
// The product's own call to node:crypto, so that a faster signature does not flatter it.
import { signEs256 } from '../dist/src/oauth/dpop.js'

const { PORT, PDS } = process.env
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
const header = encode({ typ: 'dpop+jwt', alg: 'ES256', jwk: publicKey.export({ format: 'jwk' }) })
const token = `access-${randomUUID()}`
const ath = hash('sha256', token, 'base64url')
const pool = new Pool(PDS)

// Like the product, it signs a turn's proofs together, then sends the requests, then the replies.
createServer(async ({ url }, response) => {
  await endOfTurn()
  const chunks = []
  const [htu, iat] = [PDS + url.split('?')[0], Math.floor(Date.now() / 1000)]
  const input = `${header}.${encode({ jti: randomUUID(), htm: 'GET', htu, iat, nonce: 'bench-nonce', ath })}`
  const headers = {
    authorization: `DPoP ${token}`,
    dpop: `${input}.${signEs256(privateKey, input)}`,
  }
  await endOfTurn()
  pool.dispatch(
    { method: 'GET', path: url, headers },
    {
      // undici tells which handler interface is in use by this member.
      onRequestStart() {},
      onResponseStart(_controller, status, { 'content-type': type, 'content-length': length }) {
        response.writeHead(status, { 'content-type': type, 'content-length': length })
      },
      onResponseData: (_controller, chunk) => chunks.push(chunk),
      async onResponseEnd() {
        await endOfTurn()
        response.end(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))
      },
      onResponseError: () => response.destroy(),
    },
  )
}).listen(PORT, '127.0.0.1')
