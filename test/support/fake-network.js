import { createHash, randomUUID } from 'node:crypto'
import { calculateJwkThumbprint, createLocalJWKSet, EmbeddedJWK, jwtVerify } from 'jose'
import { startDns } from './dns.js'
import { startServer } from './server.js'

const hash = (text) => createHash('sha256').update(text).digest('base64url')

/**
 * What the real PDS cannot show: an entryway, whose issuer and PDS have different origins and
 * nonces, on https if asked, and open to any misbehaviour through `intercept`. It approves every
 * sign-in with no screen, as a hostile server would. `ports` and `state` bring back a network that
 * `fake.state()` recorded.
 */
export async function startFakeNetwork({ tls = false, ports = {}, state } = {}) {
  const fake = {
    hosts: new Map(),
    documents: state?.documents ?? {},
    handles: state?.handles ?? {},
    nonces: { issuer: 'issuer-1', pds: 'pds-1' },
    tokenLife: 3600,
    /** Seconds by which the servers' clock is ahead. */
    skew: 0,
    /** Members that replace those of the server metadata and of a token reply. */
    metadata: {},
    tokenReply: {},
    /** CIRRUS, one of DIALECTS, or undefined for the words of the specifications. */
    dialect: undefined,
    /** The calls that the PDS carried out. */
    served: [],
  }
  const requests = new Map(state?.requests)
  const grants = new Map()
  /** Puts recorded grants back as they were: all of them, or those of one account. */
  fake.restore = (recorded, did) => {
    for (const grant of structuredClone(recorded.grants)) {
      if (!did || grant.sub === did)
        grants.set(grant.access_token, grant).set(grant.refresh_token, grant)
    }
  }
  if (state) fake.restore(state)
  const proofIds = new Set()
  const now = () => new Date(Date.now() + fake.skew * 1000)

  async function checkProof(call, server, nonce) {
    const options = { typ: 'dpop+jwt', algorithms: ['ES256'], maxTokenAge: 60, currentDate: now() }
    const { payload, protectedHeader } = await jwtVerify(call.headers.dpop, EmbeddedJWK, options)
    const isRight =
      payload.htm === call.method &&
      payload.htu === server.url + call.path &&
      !protectedHeader.jwk.d
    if (!isRight || proofIds.has(payload.jti)) throw new Error('bad proof')
    proofIds.add(payload.jti)
    const usesNonce = !fake.dialect?.sendsNoNonce
    if (usesNonce) call.res.setHeader('dpop-nonce', nonce)
    return {
      ...payload,
      key: await calculateJwkThumbprint(protectedHeader.jwk),
      isFresh: !usesNonce || payload.nonce === nonce,
    }
  }

  const clients = new Map()
  async function keysOf(id) {
    const cached = clients.get(id)
    if (cached && now() - cached.at < fake.dialect?.cachesClientFor) return cached.jwks
    const reply = await fetch(`http://127.0.0.1:${fake.hosts.get(new URL(id).host)()}/jwks.json`)
    const jwks = await reply.json()
    clients.set(id, { jwks, at: now() })
    return jwks
  }

  async function checkClient({ path, form: { client_id: id, client_assertion: assertion } }) {
    if (id.startsWith('http://localhost')) return
    if (path === '/oauth/par' && fake.dialect?.checksNoAssertionAtPar) return
    const jwks = await keysOf(id)
    const expected = {
      issuer: id,
      subject: id,
      audience: issuer.url,
      maxTokenAge: 60,
      currentDate: now(),
    }
    await jwtVerify(assertion, createLocalJWKSet(jwks), expected)
  }

  function issue(call, grant) {
    const tokens = {
      access_token: `access-${randomUUID()}`,
      refresh_token: `refresh-${randomUUID()}`,
    }
    grants.set(tokens.access_token, grant).set(tokens.refresh_token, grant)
    Object.assign(grant, tokens)
    const { sub, scope } = grant
    call.reply(200, {
      ...tokens,
      token_type: 'DPoP',
      expires_in: fake.tokenLife,
      sub,
      scope,
      ...fake.tokenReply,
    })
  }

  const endpoints = {
    '/oauth/par'(call, { key }) {
      const id = `urn:ietf:params:oauth:request_uri:${randomUUID()}`
      requests.set(id, { ...call.form, key })
      call.reply(201, { request_uri: id, expires_in: 300 })
    },
    '/oauth/token'(call, { key }) {
      const { code, code_verifier: verifier = '', refresh_token: token } = call.form
      const request = requests.get(code)
      requests.delete(code)
      if (request?.key === key && request.code_challenge === hash(verifier)) {
        const hint = request.login_hint ?? fake.lastAccount.did
        return issue(call, { key, scope: request.scope, sub: fake.handles[hint] ?? hint })
      }
      const grant = grants.get(token)
      if (grant?.key === key && grant.refresh_token === token && !grant.isOver)
        return issue(call, grant)
      if (grant) grant.isOver = true
      if (fake.dialect) fake.dialect.refuseGrant(call)
      else call.reply(400, { error: 'invalid_grant' })
    },
    '/oauth/revoke'(call) {
      Object.assign(grants.get(call.form.token) ?? {}, { isOver: true })
      call.reply(200, {})
    },
  }

  const issuer = await startServer(
    async (call) => {
      if (call.path === '/.well-known/oauth-authorization-server') {
        return call.reply(200, {
          ...serverMetadata(issuer.url),
          ...fake.dialect?.metadata,
          ...fake.metadata,
        })
      }
      if (call.path === '/oauth/authorize') {
        const code = call.query.get('request_uri')
        const { redirect_uri: target, state } = requests.get(code)
        return call.reply(303, '', {
          location: `${target}?${new URLSearchParams({ iss: issuer.url, state, code })}`,
        })
      }
      if (!endpoints[call.path]) return call.reply(404)
      const proof = await checkProof(call, issuer, fake.nonces.issuer)
      if (!proof.isFresh) return call.reply(400, { error: 'use_dpop_nonce' })
      await checkClient(call).then(
        () => endpoints[call.path](call, proof),
        () => call.reply(400, { error: 'invalid_client' }),
      )
    },
    { tls, port: ports.issuer },
  )

  const pds = await startServer(
    async (call) => {
      if (call.path === '/.well-known/oauth-protected-resource') {
        return call.reply(200, { resource: pds.url, authorization_servers: [issuer.url] })
      }
      if (!call.path.startsWith('/xrpc/')) return call.reply(404)
      const proof = await checkProof(call, pds, fake.nonces.pds)
      const token = call.headers.authorization.replace('DPoP ', '')
      const grant = grants.get(token)
      const isGood =
        grant?.access_token === token &&
        !grant.isOver &&
        grant.key === proof.key &&
        proof.ath === hash(token)
      if (!proof.isFresh) return fake.challenge(call, 'use_dpop_nonce')
      if (!isGood)
        return fake.dialect ? fake.dialect.refuseToken(call) : fake.challenge(call, 'invalid_token')
      const isUnproxied = call.path.startsWith('/xrpc/app.bsky.') && !call.headers['atproto-proxy']
      if (fake.dialect?.unproxied && isUnproxied) return fake.dialect.unproxied(call)
      const lacksScope = call.path.endsWith('uploadBlob') && grant.scope === 'atproto'
      if (fake.dialect?.refuseUpload && lacksScope) return fake.dialect.refuseUpload(call)
      const digest = createHash('sha256')
      for await (const chunk of call.req) digest.update(chunk)
      fake.served.push(call)
      call.reply(200, { did: grant.sub, sha256: digest.digest('hex') })
    },
    { tls, port: ports.pds },
  )

  const directory = await startServer((call) => {
    const did = fake.handles[call.query.get('handle')]
    if (call.path.startsWith('/xrpc/')) return call.reply(did ? 200 : 400, { did })
    const document = fake.documents[decodeURIComponent(call.path.slice(1))]
    call.reply(document ? 200 : 404, document ?? {})
  })
  const dns = await startDns()

  return Object.assign(fake, {
    issuer,
    pds,
    directory,
    dns,
    state: () => ({
      documents: fake.documents,
      handles: fake.handles,
      requests: [...requests],
      grants: [...new Set(grants.values())],
    }),
    settings: {
      PLC_URL: directory.url,
      HANDLE_RESOLVER_URL: directory.url,
      DEFAULT_SERVICE: issuer.url,
      DNS_SERVERS: dns.address,
      ALLOW_PRIVATE_HOSTS: 'localhost',
    },
    createAccount({
      did = randomDid(),
      handle = `${did.slice(-12)}.bff-suite.net`,
      server = pds.url,
    } = {}) {
      fake.documents[did] = didDocument(did, handle, server)
      fake.handles[handle] = did
      fake.lastAccount = { did, handle }
      return fake.lastAccount
    },
    challenge(call, error) {
      const headers = {
        'www-authenticate': `DPoP algs="ES256", error="${error}"`,
        'dpop-nonce': fake.nonces.pds,
      }
      call.reply(401, { error }, headers)
    },
    refreshes: () =>
      issuer.calls.filter(
        (call) => call.form?.refresh_token && call.answer?.error !== 'use_dpop_nonce',
      ),
    reset() {
      Object.assign(fake, {
        tokenLife: 3600,
        skew: 0,
        metadata: {},
        tokenReply: {},
        dialect: undefined,
        served: [],
      })
      for (const server of [issuer, pds, directory]) server.reset()
    },
    close() {
      for (const server of [issuer, pds, directory]) server.close()
    },
  })
}

export function randomDid() {
  return `did:plc:${randomUUID()
    .replace(/[-0189]/g, 'q')
    .slice(0, 24)}`
}

export function didDocument(did, handle, pds) {
  return {
    '@context': ['https://www.w3.org/ns/did/v1'],
    id: did,
    alsoKnownAs: [`at://${handle}`],
    service: [{ id: '#atproto_pds', type: 'AtprotoPersonalDataServer', serviceEndpoint: pds }],
  }
}

export function serverMetadata(issuer) {
  return {
    issuer,
    authorization_endpoint: `${issuer}/oauth/authorize`,
    token_endpoint: `${issuer}/oauth/token`,
    pushed_authorization_request_endpoint: `${issuer}/oauth/par`,
    revocation_endpoint: `${issuer}/oauth/revoke`,
    require_pushed_authorization_requests: true,
    authorization_response_iss_parameter_supported: true,
    client_id_metadata_document_supported: true,
    response_types_supported: ['code'],
    grant_types_supported: ['authorization_code', 'refresh_token'],
    code_challenge_methods_supported: ['S256'],
    token_endpoint_auth_methods_supported: ['none', 'private_key_jwt'],
    token_endpoint_auth_signing_alg_values_supported: ['ES256'],
    dpop_signing_alg_values_supported: ['ES256'],
    scopes_supported: ['atproto'],
  }
}
