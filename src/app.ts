import type { FastifyInstance } from 'fastify'
import type { Config } from './config/config.js'
import { BffError } from './errors.js'
import { Callers } from './http/callers.js'
import { Cookies } from './http/cookies.js'
import { frontend } from './http/frontend.js'
import { RateLimit } from './http/rate-limit.js'
import { routes } from './http/routes.js'
import { createServer } from './http/server.js'
import type { Services } from './http/services.js'
import { Identities } from './identity/identities.js'
import { createLogger } from './log.js'
import { createNet } from './net/net.js'
import { OAuthClient } from './oauth/client.js'
import { Discovery } from './oauth/discovery.js'
import { Nonces } from './oauth/nonces.js'
import { Forwarder } from './proxy/forwarder.js'
import { MethodPolicy } from './proxy/method-policy.js'
import { deriveSecrets } from './secrets.js'
import { Background } from './sessions/background.js'
import type { Context, SessionEvent } from './sessions/context.js'
import { Devices } from './sessions/devices.js'
import { Endings } from './sessions/endings.js'
import { Failovers } from './sessions/failovers.js'
import { Grants } from './sessions/grants.js'
import { Sessions } from './sessions/sessions.js'
import { SignIn } from './sessions/sign-in.js'
import { Gate } from './store/gate.js'
import { MemoryStore } from './store/memory.js'
import { FORMAT_KEY } from './store/migrate.js'
import { RedisStore } from './store/redis.js'
import { createTables } from './store/tables.js'
import { systemClock as clock } from './time.js'

/** The server that the command runs, ready to listen. */
export async function createApp(config: Config): Promise<FastifyInstance> {
  const app = createServer(createLogger(config.logLevel), config.trustProxy)
  await mount(app, config)
  await app.register((scope) => frontend(scope, config))
  return app
}

/** Builds every part, and adds our routes to `app`. */
export async function mount(app: FastifyInstance, config: Config): Promise<Services> {
  const { log } = app
  const net = createNet(config)
  const background = new Background()
  const redis = config.redis && new RedisStore(config.redis, config.redisPrefix, log)
  const failovers = new Failovers(clock)
  redis?.onNewServer(() => failovers.report())
  const store = new Gate(redis ?? new MemoryStore(clock), clock)
  let isClosing = false
  app.addHook('preClose', async () => {
    isClosing = true
  })
  app.addHook('onClose', async () => {
    await background.drain()
    redis?.close()
    await net.close()
  })

  const secrets = deriveSecrets(config.secrets)
  const nonces = new Nonces(clock)
  const discovery = new Discovery(net)
  const context: Context = {
    ...{ config, clock, log, store, background, failovers, discovery },
    tables: createTables(store, secrets, log),
    identities: new Identities(net, config),
    oauth: new OAuthClient(config, net, discovery, nonces, clock),
    emit({ type, ...fields }: SessionEvent): void {
      log[type === 'refresh_failed' ? 'warn' : 'info'](fields, type)
    },
  }
  const endings = new Endings(context)
  const sessions = new Sessions(context, endings)
  const cookies = new Cookies(!config.development, secrets, sessions)
  const services: Services = {
    ...{ ...context, nonces, endings, sessions, cookies },
    grants: new Grants(context, endings),
    devices: new Devices(context, sessions, endings),
    signIn: new SignIn(context, endings),
    policy: new MethodPolicy(config),
    forwarder: new Forwarder(net),
    spoolBudget: { free: config.maxSpoolBytes },
    callers: new Callers(context, sessions, cookies),
    loginLimit: new RateLimit('RATE_LIMIT_LOGIN', config.rateLimitLogin, clock),
    callLimit: new RateLimit('RATE_LIMIT_XRPC', config.rateLimitXrpc, clock),
    async checkReady(): Promise<void> {
      if (isClosing) throw new BffError('Overloaded', 'This instance is shutting down')
      await store.get(FORMAT_KEY)
    },
  }

  await redis?.open()
  await store.start()
  await cookies.ready()
  await app.register((scope) => routes(scope, services))
  return services
}
