import Fastify, { type FastifyBaseLogger, type FastifyInstance } from 'fastify'
import { BffError } from '../lib/errors.js'
import { randomId } from '../lib/ids.js'
import { MINUTE, SECOND } from '../lib/time.js'
import { trustedHops } from './client-address.js'
import { schemaController } from './compilers.js'
import { Connections } from './connections.js'
import { sendError } from './replies.js'
import { originForm, restoreUrl, routableUrl } from './unvalidated.js'

const DRAIN_TIME = 25 * SECOND
/**
 * The proxy in front must be the one to close an idle connection, or a write that it sends as we
 * close gets a 502. Caddy keeps one for 2 minutes and Google's load balancer for 10.
 */
const KEEP_ALIVE = 16 * MINUTE

/**
 * A listener with no routes yet. On closing, it lets calls finish and does not wait for idle
 * connections.
 */
export function createServer(
  logger: FastifyBaseLogger,
  trustProxy: string[] | number,
  isForwarded = (_url: string): boolean => false,
  sendMalformed = sendError,
): FastifyInstance {
  const instance = randomId(6)
  let requests = 0
  const app = Fastify({
    loggerInstance: logger,
    schemaController,
    trustProxy: trustedHops(trustProxy),
    keepAliveTimeout: KEEP_ALIVE,
    rewriteUrl: ({ url = '' }) => routableUrl(originForm(url), isForwarded),
    genReqId: () => `${instance}-${++requests}`,
    return503OnClosing: false,
    routerOptions: { maxParamLength: 2048 },
    // Fastify's message and log line would repeat the query string.
    frameworkErrors: (_error, request, reply) =>
      sendMalformed(new BffError('InvalidRequest', 'Malformed URL'), request, reply),
    childLoggerFactory: () => quiet,
    http: { headersTimeout: 20 * SECOND, connectionsCheckingInterval: 2 * SECOND },
  })
  // Node 20 hides the headers after the 1000th but obeys a `Content-Length` among them, so the app
  // would get a body with no framing and read it as a request of its own. The limit on the headers'
  // size still holds.
  app.server.maxHeadersCount = 0
  const quiet = logger.child({}, { level: 'silent' })
  app.addHook('onRequest', restoreUrl)

  const connections = new Connections(app.server)
  app.addHook('preClose', async () => {
    setInterval(() => {
      app.server.closeIdleConnections()
      connections.closeUnused()
    }, 100).unref()
    setTimeout(() => app.server.closeAllConnections(), DRAIN_TIME).unref()
  })
  return app
}
