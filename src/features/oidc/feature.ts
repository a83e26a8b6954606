import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Core } from '../../core/core.js'
import { RateLimit } from '../../http/rate-limit.js'
import type { Feature } from '../../routes/feature.js'
import { sendFailure } from '../../routes/pages/failure-page.js'
import { Authorization } from './authorize.js'
import { SCOPES } from './claims.js'
import { confirmLogout, logout } from './logout.js'
import { sendProtocolError } from './messages.js'
import { Provider } from './provider.js'
import { exchangeCode, userInfo } from './tokens.js'

/** An OpenID Connect provider on our own sessions, for the products in OIDC_CLIENTS. */
export function oidc(core: Core): Feature {
  const provider = new Provider(core)
  async function addRoutes(app: FastifyInstance): Promise<void> {
    app.addHook(
      'onRequest',
      async (_request, reply) => void reply.header('cache-control', 'no-store'),
    )
    // Not even FRONTEND_ORIGINS get CORS: https://www.rfc-editor.org/rfc/rfc9700#section-2.6
    app.addHook('onSend', async (_request, reply) => {
      reply.removeHeader('access-control-allow-origin')
      reply.removeHeader('access-control-allow-credentials')
    })
    await app.register(async (forProducts) => productRoutes(forProducts, provider))
    await app.register(async (forPeople) => browserRoutes(forPeople, provider))
  }
  return {
    async routes(app): Promise<void> {
      await app.register(addRoutes, { prefix: new URL(provider.issuer).pathname })
    },
  }
}

const described = (summary: string): { schema: { summary: string } } => ({ schema: { summary } })

function productRoutes(app: FastifyInstance, provider: Provider): void {
  app.setErrorHandler(sendProtocolError)
  app.get('/.well-known/openid-configuration', described('OpenID Connect discovery'), async () =>
    discovery(provider.issuer),
  )
  app.get('/jwks.json', described('The public keys of ID tokens'), () => provider.keys.published())
  app.post('/token', described('Trade a code for an ID token'), (request) =>
    exchangeCode(provider, request),
  )
  app.route({
    ...described("An account's claims"),
    method: ['GET', 'POST'],
    url: '/userinfo',
    handler: (request) => userInfo(provider, request),
  })
}

function browserRoutes(app: FastifyInstance, provider: Provider): void {
  const { config, clock } = provider.core
  const authorization = new Authorization(provider)
  // A count of its own, so that going on to /login does not spend that route's.
  const limit = new RateLimit('RATE_LIMIT_LOGIN', config.rateLimitLogin, clock)
  const onRequest = async (request: FastifyRequest): Promise<void> => limit.chargeAddress(request)
  // No HEAD: a link checker must not get a code, or sign anyone out.
  const exposeHeadRoute = false
  app.setErrorHandler((thrown, _request, reply) => sendFailure(config, reply, thrown))

  app.route({
    ...described('Sign in to a product'),
    method: ['GET', 'POST'],
    url: '/authorize',
    exposeHeadRoute,
    onRequest,
    handler: (request, reply) => authorization.authorize(request, reply),
  })
  app.route<{ Params: { id: string } }>({
    ...described('Go on to the product after a sign-in'),
    method: 'GET',
    url: '/resume/:id',
    exposeHeadRoute,
    onRequest,
    handler: (request, reply) => authorization.resume(request, reply, request.params.id),
  })
  app.route({
    ...described('Sign out at the wish of a product'),
    method: ['GET', 'POST'],
    url: '/logout',
    exposeHeadRoute,
    handler: (request, reply) => logout(provider, request, reply),
  })
  app.post('/logout/confirm', described("The button of that route's page"), (request, reply) =>
    confirmLogout(provider, request, reply),
  )
}

/** https://openid.net/specs/openid-connect-discovery-1_0.html#ProviderMetadata */
function discovery(issuer: string): object {
  return {
    issuer,
    authorization_endpoint: `${issuer}/authorize`,
    token_endpoint: `${issuer}/token`,
    userinfo_endpoint: `${issuer}/userinfo`,
    end_session_endpoint: `${issuer}/logout`,
    jwks_uri: `${issuer}/jwks.json`,
    response_types_supported: ['code'],
    response_modes_supported: ['query'],
    grant_types_supported: ['authorization_code'],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: ['RS256'],
    code_challenge_methods_supported: ['S256'],
    scopes_supported: SCOPES,
    claims_supported: [
      'sub',
      'auth_time',
      'sid',
      'preferred_username',
      'name',
      'handle',
      'email',
      'email_verified',
    ],
    token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post'],
    authorization_response_iss_parameter_supported: true,
    request_uri_parameter_supported: false,
  }
}
