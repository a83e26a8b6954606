import type { FastifyInstance } from 'fastify'
import type { OpenedCore } from '../core/open-core.js'
import { allowFrontends } from '../http/cors.js'
import { acceptForms } from '../http/forms.js'
import { describeRoutes } from '../http/openapi.js'
import { applyRouteDefaults } from '../http/route-defaults.js'
import { XRPC_HEADERS } from '../proxy/headers.js'
import type { Feature } from './feature.js'
import { healthRoutes } from './health.js'
import { createInternalListener } from './internal-listener.js'
import { signInCallback } from './login/callback.js'
import { loginRoutes } from './login/login.js'
import { publicRoutes } from './public.js'
import { reservedRoutes } from './reserved.js'
import { sessionRoutes } from './session.js'
import { signOutRoutes } from './sign-out.js'
import { xrpcRoute } from './xrpc.js'

/** Adds the routes of the core and of each feature to `app`. The core closes with it. */
export async function serve(
  app: FastifyInstance,
  core: OpenedCore,
  features: Feature[],
): Promise<void> {
  const { config, log } = core
  app.addHook('preClose', async () => core.beginClosing())
  app.addHook('onClose', () => core.close())
  await core.cookies.ready()

  async function addForms(forms: FastifyInstance): Promise<void> {
    acceptForms(forms)
    loginRoutes(forms, core)
    signInCallback(forms, core)
    sessionRoutes(
      forms,
      core,
      features.flatMap((feature) => feature.session ?? []),
    )
    signOutRoutes(forms, core)
    for (const feature of features) await feature.forms?.(forms)
  }

  await app.register(async (routes) => {
    applyRouteDefaults(routes, core)
    const relayed = features.flatMap((feature) => feature.relayedHeaders ?? [])
    await allowFrontends(routes, config, log, [...XRPC_HEADERS.downNames, ...relayed])
    describeRoutes(routes, config)
    publicRoutes(routes, core)
    healthRoutes(routes, core.store)
    xrpcRoute(routes, core)
    for (const feature of features) await feature.routes?.(routes)
    await routes.register(addForms, { prefix: config.routePrefix })
    reservedRoutes(routes, config)
  })

  if (config.internalPort) {
    const internal = createInternalListener(app, core)
    for (const feature of features) await feature.internal?.(internal)
  }

  await app.register(async (rest) => {
    applyRouteDefaults(rest, core)
    for (const feature of features) await feature.rest?.(rest)
  })
}
