import type { FastifyInstance } from 'fastify'
import { steps } from '../migrations/steps.js'
import { Callers } from './callers/callers.js'
import { Cookies } from './callers/cookies.js'
import { SignedIdentities } from './callers/signed-identities.js'
import type { Config } from './config/config.js'
import { settingWarnings } from './config/warnings.js'
import { openStore } from './drivers/open.js'
import { prepareDataFolder } from './drivers/prepare-folder.js'
import { accountActedFor, internalRoutes } from './features/backend/routes.js'
import { LinkedAccounts } from './features/linked/linked-accounts.js'
import type { Options } from './features/plugin/types.js'
import { staticFiles } from './features/static-files/routes.js'
import { allowFrontends } from './http/cors.js'
import { acceptForms } from './http/forms.js'
import { describeRoutes } from './http/openapi.js'
import { RateLimit } from './http/rate-limit.js'
import { applyRouteDefaults } from './http/route-defaults.js'
import { createServer } from './http/server.js'
import { Identities } from './identity/identities.js'
import { Background } from './lib/background.js'
import { createLogger } from './lib/log.js'
import type { Meter } from './lib/meter.js'
import { deriveSecrets } from './lib/secrets.js'
import { systemClock as clock } from './lib/time.js'
import { createNet } from './net/net.js'
import { OAuthClient } from './oauth/client.js'
import { Discovery } from './oauth/discovery.js'
import { Nonces } from './oauth/nonces.js'
import { Allowances } from './proxy/allowances.js'
import { Bodies } from './proxy/body.js'
import { DefaultAppview } from './proxy/default-appview.js'
import { shareNotes } from './proxy/fair-share.js'
import { XRPC_HEADERS } from './proxy/headers.js'
import { MethodPolicy } from './proxy/method-policy.js'
import { Tries } from './proxy/tries.js'
import { XrpcProxy } from './proxy/xrpc.js'
import { healthRoutes } from './routes/health.js'
import { acceptingIdentities, identityKeysRoute } from './routes/identity-routes.js'
import { createInternalListener } from './routes/internal-listener.js'
import { callbackRoute } from './routes/login/callback.js'
import { loginRoutes } from './routes/login/login.js'
import { publicRoutes } from './routes/public.js'
import { reservedRoutes } from './routes/reserved.js'
import { sessionRoutes } from './routes/session.js'
import { signOutRoutes } from './routes/sign-out.js'
import { xrpcRoute } from './routes/xrpc.js'
import { Devices } from './sessions/devices.js'
import { createEmit } from './sessions/events.js'
import { GrantEnder } from './sessions/grant-ender.js'
import { Grants } from './sessions/grants.js'
import { type GrantRef, openSessionTables } from './sessions/records.js'
import { Sessions } from './sessions/sessions.js'
import { NativeSessions } from './sign-in/native.js'
import { SignIn } from './sign-in/sign-in.js'
import { sealedTables } from './store/tables.js'

/** The parts that the two entries build on. */
export interface Mounted {
  /** The configuration with its generated keys. */
  config: Config
  cookies: Cookies
  callers: Callers
  sessions: Sessions
  grants: Grants
  xrpc: XrpcProxy
  signed: SignedIdentities
  meter?: Meter
}

/** The server that the command runs, ready to listen. */
export async function createApp(settings: Config): Promise<FastifyInstance> {
  // httpxy is loaded only when it is needed.
  const isGuarding = settings.forwardTo.length > 0 || settings.requireSignIn
  const forward = isGuarding ? await import('./features/forward/routes.js') : undefined
  const isForwarded = (url: string): boolean => forward?.targetOf(settings, url) !== undefined
  const app = createServer(createLogger(settings.logLevel), settings.trustProxy, isForwarded)
  const { config, cookies, callers, grants, signed, meter } = await mount(app, settings)

  // Every request that matches no route of ours
  await app.register(async (rest) => {
    applyRouteDefaults(rest, { log: app.log, meter })
    forward?.forwardToApp(rest, { config, log: app.log, cookies, callers, grants, signed })
    await rest.register((files) => staticFiles(files, config))
  })
  return app
}

/** Builds every part, each from the ones above it, and adds our routes to `app`. */
export async function mount(
  app: FastifyInstance,
  settings: Config,
  options: Options = {},
): Promise<Mounted> {
  const { log } = app
  const config = await prepareDataFolder(settings, log, options.store)
  for (const warning of settingWarnings(config)) log.warn({}, warning)
  const background = new Background()
  // Only the internal listener can show metrics, so without it none are loaded or kept.
  const meter = config.internalPort
    ? new (await import('./features/metrics/metrics.js')).Metrics()
    : undefined
  const emit = createEmit(log, background, [(event) => meter?.event(event), options.onEvent])

  // Storage
  const secrets = deriveSecrets(config.secrets)
  const storing = { config, own: options.store, secrets, steps, clock, log, meter }
  const { store, recentWrites, close } = await openStore(storing)
  const openTable = sealedTables(store, secrets, log)

  // Other servers
  const net = createNet(config)
  const identities = new Identities(net, config)
  const discovery = new Discovery(net)
  const nonces = new Nonces(clock)
  const oauth = new OAuthClient(config, net, discovery, nonces, clock)

  app.addHook('onClose', async () => {
    await background.drain()
    close()
    await net.close()
  })

  // Sessions, and signing in
  const tables = openSessionTables(openTable)
  const refreshing = { clock, store, background, recentWrites }
  const grantEnder = new GrantEnder({ store, tables, recentWrites, oauth, background, log, emit })
  app.addHook('preClose', async () => grantEnder.close())
  const afterSignIn = (grant: GrantRef): Promise<void> => devices.makeRoomFor(grant)
  const sessions = new Sessions({
    config,
    clock,
    store,
    tables,
    grantEnder,
    background,
    emit,
    afterSignIn,
  })
  const grants = new Grants({
    ...refreshing,
    tables,
    grantEnder,
    identities,
    discovery,
    oauth,
    emit,
  })
  const devices: Devices = new Devices({ config, log, store, sessions, grantEnder })
  const signIn = new SignIn({
    config,
    clock,
    store,
    openTable,
    identities,
    discovery,
    oauth,
    grantEnder,
    background,
    log,
  })
  const native = new NativeSessions({ openTable, sessions, grantEnder, background })

  // The proxy
  const noteShareReached = shareNotes(log, meter)
  const allowances = new Allowances(config, clock, noteShareReached)
  const bodies = new Bodies(config, noteShareReached)
  const tries = new Tries({ net, allowances, noteShareReached, meter })
  const rules = { policy: new MethodPolicy(config), defaultAppview: new DefaultAppview(config) }
  const { privateHosts } = config
  const xrpc = new XrpcProxy({
    ...rules,
    privateHosts,
    clock,
    nonces,
    sessions,
    grants,
    bodies,
    tries,
    allowances,
  })

  // Who is calling
  const cookies = new Cookies(config, secrets, sessions)
  await cookies.ready()
  const callers = new Callers({ config, log, sessions, native, cookies })
  const loginLimit = new RateLimit('RATE_LIMIT_LOGIN', config.rateLimitLogin, clock)
  const callLimit = new RateLimit('RATE_LIMIT_XRPC', config.rateLimitXrpc, clock)

  // Features
  const calling = { sessions, callers, cookies, loginLimit, callLimit, bodies, tries }
  const linked = new LinkedAccounts({ ...refreshing, ...calling, config, log, openTable, net })
  const signed = new SignedIdentities(config, secrets, clock)
  const apiCallers = acceptingIdentities(callers, signed, sessions)

  // The public listener
  await app.register(async (routes) => {
    applyRouteDefaults(routes, { log, meter })
    await allowFrontends(routes, config, log, [...XRPC_HEADERS.downNames, ...linked.relayedHeaders])
    await describeRoutes(routes, config)
    publicRoutes(routes, config)
    healthRoutes(routes, store)
    xrpcRoute(routes, { config, callers: apiCallers, callLimit, xrpc })
    linked.apiRoutes(routes, apiCallers)
    identityKeysRoute(routes, signed)
    const formRoutes = async (forms: FastifyInstance): Promise<void> => {
      acceptForms(forms)
      loginRoutes(forms, { config, cookies, callers, signIn, loginLimit, emit })
      callbackRoute(forms, {
        config,
        cookies,
        callers,
        signIn,
        native,
        sessions,
        grantEnder,
        background,
        emit,
      })
      sessionRoutes(forms, {
        callers,
        sessions,
        grants,
        native,
        callLimit,
        addition: linked.sessionAddition,
      })
      signOutRoutes(forms, { config, callers, cookies, grantEnder, devices, callLimit })
      linked.linkingRoutes(forms)
    }
    await routes.register(formRoutes, { prefix: config.routePrefix })
    reservedRoutes(routes, config)
  })

  // The internal listener
  if (config.internalPort) {
    const internal = createInternalListener(app, { config, background, meter })
    meter?.serve(internal, { bodies, tries, allowances })
    internalRoutes(internal, { config, sessions, grants, devices, xrpc })
    linked.backendApiRoutes(internal, (request) => accountActedFor(config, request))
  }

  return { config, cookies, callers, sessions, grants, xrpc, signed, meter }
}
