import type { FastifyInstance, FastifyReply } from 'fastify'
import type { Config } from '../config/config.js'
import type { Log } from '../lib/log.js'
import { checkOrigin } from './cross-origin.js'

/**
 * CORS with credentials for FRONTEND_ORIGINS, which may read the `relayed` reply headers beside our
 * own. @fastify/cors is not used because it would claim every OPTIONS request of an application
 * that embeds us.
 */
export async function allowFrontends(
  app: FastifyInstance,
  config: Config,
  log: Log,
  relayed: string[],
): Promise<void> {
  if (config.frontendOrigins.length === 0) return
  await warnOfOtherSites(config, log)
  const exposed = [...new Set(relayed)]
  app.addHook('onRequest', (request, reply, done) => {
    const { 'access-control-request-headers': asked = '' } = request.headers
    allowOrigin(config, reply, exposed)
    if (request.method !== 'OPTIONS') return done()
    checkOrigin(config, request.headers)
    // Any header may be sent, since the proxy's allow-list decides what goes further.
    reply.header('access-control-allow-headers', asked).header('access-control-max-age', 7200)
    reply
      .header('access-control-allow-methods', 'GET, HEAD, POST, PUT, PATCH, DELETE')
      .code(204)
      .send()
  })
}

/** Lets a page on one of FRONTEND_ORIGINS read this reply. */
export function allowOrigin(config: Config, reply: FastifyReply, relayed: string[] = []): void {
  const { origin = '' } = reply.request.headers
  reply.header('vary', 'origin')
  if (!config.frontendOrigins.includes(origin)) return
  reply.headers({
    'access-control-allow-origin': origin,
    'access-control-allow-credentials': 'true',
    'access-control-expose-headers': ['bff-error', 'bff-request-id', ...relayed].join(', '),
  })
}

async function warnOfOtherSites(config: Config, log: Log): Promise<void> {
  // tldts holds the whole public suffix list, so it is loaded only when needed.
  const { getDomain } = await import('tldts')
  const siteOf = (origin: string): string => {
    const { protocol, hostname } = new URL(origin)
    return `${protocol}//${getDomain(hostname, { allowPrivateDomains: true }) ?? hostname}`
  }
  const site = siteOf(config.publicUrl)
  for (const origin of config.frontendOrigins.filter((one) => siteOf(one) !== site)) {
    log.warn(
      { origin, site },
      'FRONTEND_ORIGINS: browsers will not send the cookie from this origin, which is on another site',
    )
  }
}
