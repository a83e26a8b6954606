import type { FastifyInstance } from 'fastify'
import type { Config } from '../config/config.js'
import { notFound, sendError } from '../http/replies.js'
import { reservedPaths } from '../http/reserved-paths.js'
import { failurePages } from './pages/failure-page.js'

const HIDDEN = { hide: true }

/**
 * Everything under our prefixes gets our 404, so that no app's page can be in the way of a route
 * that we add later. Add these last.
 */
export function reservedRoutes(app: FastifyInstance, config: Config): void {
  for (const url of reservedPaths(config)) {
    // The hook that answers a preflight runs only for a request that matches a route.
    const preflight = config.frontendOrigins.length > 0 ? ['OPTIONS'] : []
    const methods = url.endsWith('/*') ? app.supportedMethods : preflight
    const free = methods.filter((method) => !app.hasRoute({ method, url }))
    if (free.length === 0) continue
    const errorHandler = url === '/xrpc/*' ? sendError : failurePages(config)
    app.route({ method: free, url, schema: HIDDEN, handler: notFound, errorHandler })
  }
}
