// Fastify, @fastify/session and Redis around another OAuth client, with an in-process lock and no
// rolling sessions.
import dns from 'node:dns'
import fastifyCookie from '@fastify/cookie'
import fastifySession from '@fastify/session'
import Fastify from 'fastify'
import { parseRedisUrl } from '../dist/src/config/redis-url.js'
import { connect } from '../dist/src/drivers/redis/client.js'

const { PEER, PORT, PUBLIC_URL, REDIS_URL, PLC_URL, SECRETS } = process.env
// The peers have no setting for DNS. Every name leads to this machine, so that no look-up leaves
// it.
const { lookup } = dns
dns.lookup = (_name, ...rest) => lookup('127.0.0.1', ...rest)
// The product's own client, so that its batching does not flatter it.
const redis = connect(parseRedisUrl(REDIS_URL))
await redis.connect()
const table = (name) => ({
  get: async (key) => JSON.parse(await redis.get(`${PEER}:${name}:${key}`)) ?? undefined,
  set: (key, value) => redis.set(`${PEER}:${name}:${key}`, JSON.stringify(value)),
  delete: (key) => redis.del(`${PEER}:${name}:${key}`),
  del: (key) => redis.del(`${PEER}:${name}:${key}`),
})
const metadata = {
  client_id: `${PUBLIC_URL}/oauth-client-metadata.json`,
  redirect_uris: [`${PUBLIC_URL}/callback`],
  jwks_uri: `${PUBLIC_URL}/jwks.json`,
  scope: 'atproto transition:generic',
}

const peers = {
  async atcute() {
    const { generateClientAssertionKey, OAuthClient } = await import('@atcute/oauth-node-client')
    const { LocalActorResolver, PlcDidDocumentResolver, XrpcHandleResolver } = await import(
      '@atcute/identity-resolver'
    )
    const client = new OAuthClient({
      metadata,
      keyset: [await generateClientAssertionKey('main', 'ES256')],
      stores: { sessions: table('grant'), states: table('state') },
      actorResolver: new LocalActorResolver({
        handleResolver: new XrpcHandleResolver({ serviceUrl: PLC_URL }),
        didDocumentResolver: new PlcDidDocumentResolver({ apiUrl: PLC_URL }),
      }),
    })
    for (const resolver of Object.values(client.resolver)) resolver.allowHttp = true
    return {
      client,
      authorize: async (identifier) =>
        (await client.authorize({ target: { type: 'account', identifier } })).url,
      call: async (did, path) => (await client.restore(did)).handle(path),
    }
  },
  async official() {
    const { JoseKey, NodeOAuthClient, requestLocalLock } = await import(
      '@atproto/oauth-client-node'
    )
    const confidential = {
      token_endpoint_auth_method: 'private_key_jwt',
      token_endpoint_auth_signing_alg: 'ES256',
    }
    const client = new NodeOAuthClient({
      clientMetadata: {
        ...metadata,
        ...confidential,
        grant_types: ['authorization_code', 'refresh_token'],
        dpop_bound_access_tokens: true,
      },
      keyset: [await JoseKey.generate(['ES256'], 'main')],
      sessionStore: table('grant'),
      stateStore: table('state'),
      requestLock: requestLocalLock,
      allowHttp: true,
      plcDirectoryUrl: PLC_URL,
      handleResolver: PLC_URL,
    })
    return {
      client,
      authorize: (identifier) => client.authorize(identifier),
      call: async (did, path) => (await client.restore(did)).fetchHandler(path),
    }
  },
}
const { client, authorize, call } = await peers[PEER]()

const sessions = table('session')
const store = {
  get: (id, done) => sessions.get(id).then((session) => done(null, session), done),
  set: (id, session, done) => sessions.set(id, session).then(() => done(), done),
  destroy: (id, done) => sessions.del(id).then(() => done(), done),
}
const app = Fastify({ logger: { level: 'warn' } })
await app.register(fastifyCookie)
await app.register(fastifySession, {
  secret: SECRETS,
  store,
  rolling: false,
  saveUninitialized: false,
  cookie: { secure: false },
})
app.get('/jwks.json', async () => ({ keys: client.jwks.keys.map(({ key_ops, ...key }) => key) }))
app.post('/login', async ({ body }) => ({ url: String(await authorize(body.identifier)) }))
app.get('/callback', async (request, reply) => {
  request.session.did = (await client.callback(new URLSearchParams(request.query))).session.did
  return reply.redirect(PUBLIC_URL)
})
app.get('/xrpc/:nsid', async (request, reply) => {
  const { did } = request.session
  // Skips the plugin's check for changes, as the product does.
  request.session = null
  const response = await call(did, request.url)
  return reply
    .code(response.status)
    .type(response.headers.get('content-type'))
    .send(Buffer.from(await response.arrayBuffer()))
})
await app.listen({ host: '127.0.0.1', port: PORT })
