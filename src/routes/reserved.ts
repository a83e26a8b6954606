import type { FastifyInstance } from 'fastify'
import type { Config } from '../config/config.js'
import { notFound } from '../http/replies.js'
import { splitUrl } from '../lib/target.js'

const FIXED = /^\/((xrpc|bff)\/|(healthz|readyz|jwks\.json|oauth-client-metadata\.json)$)/
const UNDER_ROUTE_PREFIX = /^\/((session|linked)\/|(login|callback|logout|session)$)/

/** Whether the path is ours, under any method. Every other path belongs to the app. */
export function isReserved({ routePrefix }: Config, url: string): boolean {
  const { path } = splitUrl(url)
  return (
    FIXED.test(path) ||
    (path.startsWith(routePrefix) && UNDER_ROUTE_PREFIX.test(path.slice(routePrefix.length)))
  )
}

/**
 * Everything under our prefixes gets our 404, so that no app's page can be in the way of a route
 * that we add later.
 */
export function reservedRoutes(app: FastifyInstance, { routePrefix }: Config): void {
  app.route({
    method: ['PUT', 'PATCH', 'DELETE'],
    url: '/xrpc/*',
    schema: { hide: true },
    handler: notFound,
  })
  for (const prefix of ['/bff', `${routePrefix}/session`, `${routePrefix}/linked`]) {
    app.all(`${prefix}/*`, { schema: { hide: true } }, notFound)
  }
}
