// The least that a DPoP proxy can do in Node: no framework, session or Redis; one signature and one
// request.
import { generateKeyPairSync, hash, randomUUID } from 'node:crypto'
import { createServer } from 'node:http'
import { Pool } from 'undici'
// The product's own call to node:crypto, so that a faster signature does not flatter it.
import { signEs256 } from '../dist/src/oauth/dpop.js'

const { PORT, PDS } = process.env
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url')
const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
const header = encode({ typ: 'dpop+jwt', alg: 'ES256', jwk: publicKey.export({ format: 'jwk' }) })
const token = `access-${randomUUID()}`
const ath = hash('sha256', token, 'base64url')
const pool = new Pool(PDS)

createServer(({ url }, response) => {
  const [htu, iat] = [PDS + url.split('?')[0], Math.floor(Date.now() / 1000)]
  const input = `${header}.${encode({ jti: randomUUID(), htm: 'GET', htu, iat, nonce: 'bench-nonce', ath })}`
  const headers = {
    authorization: `DPoP ${token}`,
    dpop: `${input}.${signEs256(privateKey, input)}`,
  }
  pool.dispatch(
    { method: 'GET', path: url, headers },
    {
      // undici tells which handler interface is in use by this member.
      onRequestStart() {},
      onResponseStart(_controller, status, { 'content-type': type, 'content-length': length }) {
        response.writeHead(status, { 'content-type': type, 'content-length': length })
      },
      onResponseData: (_controller, chunk) => response.write(chunk),
      onResponseEnd: () => response.end(),
      onResponseError: () => response.destroy(),
    },
  )
}).listen(PORT, '127.0.0.1')
