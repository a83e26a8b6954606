import type { FastifyInstance } from 'fastify'
import type { Config } from './config/config.js'
import { settingWarnings } from './config/warnings.js'
import type { Core } from './core/core.js'
import { type OpenedCore, openCore } from './core/open-core.js'
import type { Metrics } from './features/metrics/metrics.js'
import type { Options } from './features/plugin/types.js'
import { createServer } from './http/server.js'
import { createLogger, type Log } from './lib/log.js'
import type { Feature } from './routes/feature.js'
import { failurePages } from './routes/pages/failure-page.js'
import { serve } from './routes/serve.js'

/** The optional parts. One that is off is not loaded. */
async function loadFeatures(core: Core, metrics?: Metrics): Promise<Feature[]> {
  const { internalPort, oidcClients, forwardTo, requireSignIn, isEmbedded } = core.config
  const isGuarding = forwardTo.length > 0 || requireSignIn
  const features = [
    (await import('./features/linked/feature.js')).linkedAccounts(core),
    internalPort && (await import('./features/backend/feature.js')).backend(core),
    metrics?.feature(core),
    oidcClients.length > 0 && (await import('./features/oidc/feature.js')).oidc(core),
    isGuarding && (await import('./features/forward/feature.js')).forwarding(core),
    !isEmbedded && (await import('./features/static-files/feature.js')).staticFiles(core),
  ]
  return features.filter((feature) => typeof feature === 'object')
}

/** What both entries start from: the core, and the features that the settings turn on. */
export async function assemble(
  settings: Config,
  log: Log,
  { store, onEvent }: Options = {},
): Promise<{ core: OpenedCore; features: Feature[] }> {
  for (const warning of settingWarnings(settings)) log.warn({}, warning)
  // Only the internal listener can show metrics, so without it none are kept.
  const meter = settings.internalPort
    ? new (await import('./features/metrics/metrics.js')).Metrics()
    : undefined
  const listeners = [meter?.onEvent, onEvent].filter((listener) => listener !== undefined)
  const core = await openCore(settings, { log, store, meter, listeners })
  const features = await loadFeatures(core, meter)
  for (const { account } of features) {
    if (account) core.accounts.attach(account)
  }
  return { core, features }
}

/** The server that the command runs, ready to listen. */
export async function createApp(settings: Config): Promise<FastifyInstance> {
  const log = createLogger(settings.logLevel)
  const { core, features } = await assemble(settings, log)
  const isCarried = (url: string): boolean => features.some((feature) => feature.carries?.(url))
  const app = createServer(log, settings.trustProxy, isCarried, failurePages(settings))
  await serve(app, core, features)
  return app
}
