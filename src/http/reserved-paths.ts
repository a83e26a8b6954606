import type { Config } from '../config/config.js'
import { isListed } from '../lib/paths.js'
import { splitUrl } from '../lib/target.js'

// The paths that are ours. Every other one belongs to the app, so a new route must go under one of
// these. A path that ends in `/*` covers all that is under it.

const FIXED = [
  '/xrpc/*',
  '/bff/*',
  '/healthz',
  '/readyz',
  '/jwks.json',
  '/oauth-client-metadata.json',
]
const UNDER_ROUTE_PREFIX = ['/login', '/callback', '/logout', '/session', '/session/*', '/linked/*']

export function reservedPaths({ routePrefix }: Pick<Config, 'routePrefix'>): string[] {
  return [...UNDER_ROUTE_PREFIX.map((path) => routePrefix + path), ...FIXED]
}

/** Whether the path is ours, under any method. */
export function isReserved({ routePrefix }: Config, url: string): boolean {
  const { path } = splitUrl(url)
  if (isListed(FIXED, path)) return true
  return (
    path.startsWith(routePrefix) && isListed(UNDER_ROUTE_PREFIX, path.slice(routePrefix.length))
  )
}
