import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Log } from '../lib/log.js'
import type { Meter } from '../lib/meter.js'
import { splitUrl } from '../lib/target.js'
import { lazyValidators, plainSerializer } from './compilers.js'
import { failureOf, sendError } from './replies.js'
import { acceptAnyBody } from './unvalidated.js'

const ABOVE_INFO = ['warn', 'error', 'fatal', 'silent']

export interface Observers {
  log: Log
  meter?: Meter
}

/**
 * Sets up logging, errors and body handling for our routes. Call it inside `register`, so an
 * embedder keeps its own.
 */
export function applyRouteDefaults(app: FastifyInstance, observers: Observers): void {
  // Fastify's own request lines hold the query string, and so a callback's code.
  const quiet = app.log.child({}, { level: 'silent' })
  app.setChildLoggerFactory(() => quiet)
  app.setErrorHandler(sendError)
  // An embedder's compilers may not read JSON Schema.
  app.setValidatorCompiler(lazyValidators())
  app.setSerializerCompiler(plainSerializer)
  app.addHook('onRequest', (request, reply, done) => {
    logWhenDone(observers, app.log.level, request, reply)
    done()
  })
  // Bodies stay unread, for the proxy. `acceptForms` changes that for the routes that read their
  // own.
  acceptAnyBody(app)
}

/** On `close`, because Fastify's `onResponse` misses a reply that was cut off. */
function logWhenDone(
  { log, meter }: Observers,
  level: string,
  request: FastifyRequest,
  reply: FastifyReply,
): void {
  const startedAt = performance.now()
  reply.raw.on('close', () => {
    const ms = performance.now() - startedAt
    const status = reply.raw.headersSent ? reply.raw.statusCode : 499
    meter?.request(request.routeOptions.url ?? 'none', status, ms)
    const failure = failureOf(request)
    if (!failure && ABOVE_INFO.includes(level)) return
    const path = splitUrl(request.url).path.slice(0, 400)
    const line = {
      id: request.id,
      method: request.method,
      path,
      status,
      ms: Math.round(ms),
      ...failure,
    }
    if (failure && status >= 500) log.warn(line, 'request')
    else log.info(line, 'request')
  })
}
