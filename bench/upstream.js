// A PDS that answers at once. It rejects a repeated proof, and verifies one proof in a hundred.
import { createPublicKey, hash, verify } from 'node:crypto'
import http from 'node:http'
import https from 'node:https'
import { certificate } from '../test/support/tls.js'
import { claimsOf } from '../test/support/util.js'

const { PORT, ISSUER, SCHEME } = process.env
const origin = `${SCHEME}://localhost:${PORT}`
const NONCE = 'bench-nonce'
const [LIMIT, WINDOW] = [1e9, 300]
const small = Buffer.from(JSON.stringify({ text: 'x'.repeat(2048 - 11) }))
const large = Buffer.alloc(50 * 2 ** 20)
let [seen, seenBefore, calls] = [new Set(), new Set(), 0]
let [resetAt, remaining] = [0, 0]

/**
 * Counts a call against one limit for the whole address, as Bluesky's PDS does. No load can use it
 * up.
 */
function rateLimit() {
  const now = Math.floor(Date.now() / 1000)
  if (now >= resetAt) [resetAt, remaining] = [now + WINDOW, LIMIT]
  return {
    'RateLimit-Limit': LIMIT,
    'RateLimit-Reset': resetAt,
    'RateLimit-Remaining': --remaining,
    'RateLimit-Policy': `${LIMIT};w=${WINDOW}`,
  }
}

function isSound(req, claims) {
  const { dpop, authorization } = req.headers
  const end = dpop.lastIndexOf('.')
  const key = {
    key: createPublicKey({ key: claimsOf(dpop, 0).jwk, format: 'jwk' }),
    dsaEncoding: 'ieee-p1363',
  }
  const fits = claims.htm === req.method && claims.htu === origin + req.url.split('?')[0]
  const isBound = claims.ath === hash('sha256', authorization.slice(5), 'base64url')
  return (
    fits &&
    isBound &&
    verify(
      'sha256',
      Buffer.from(dpop.slice(0, end)),
      key,
      Buffer.from(dpop.slice(end + 1), 'base64url'),
    )
  )
}

function refusal(req) {
  const claims = claimsOf(req.headers.dpop)
  if (seen.has(claims.jti) || seenBefore.has(claims.jti)) return 'invalid_dpop_proof'
  if (seen.add(claims.jti).size > 200_000) [seen, seenBefore] = [new Set(), seen]
  if (claims.nonce !== NONCE) return 'use_dpop_nonce'
  if (calls++ % 100 === 0 && !isSound(req, claims)) return 'invalid_dpop_proof'
}

function answer(req, res) {
  const isXrpc = req.url.startsWith('/xrpc/')
  const send = (status, body, more) => {
    const headers = {
      'content-type': 'application/json',
      'content-length': body.length,
      'dpop-nonce': NONCE,
    }
    res.writeHead(status, Object.assign(headers, isXrpc && rateLimit(), more)).end(body)
  }
  if (req.url.startsWith('/.well-known/'))
    return send(200, JSON.stringify({ resource: origin, authorization_servers: [ISSUER] }))
  const error = isXrpc && refusal(req)
  if (error)
    return send(401, JSON.stringify({ error }), { 'www-authenticate': `DPoP error="${error}"` })
  if (req.method === 'POST') return req.resume().on('end', () => send(200, small))
  send(200, req.url.endsWith('large') ? large : small)
}

const options = { keepAliveTimeout: 60_000 }
const server =
  SCHEME === 'https'
    ? https.createServer({ ...options, ...certificate() }, answer)
    : http.createServer(options, answer)
server.listen(PORT, '127.0.0.1')
