import type { IncomingMessage } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { Core } from '../../core/core.js'
import { FOR_SHARED_CACHES, saferCacheControl } from '../../http/caching.js'
import { endToEnd, type Fields } from './fields.js'
import type { Visitor } from './visitors.js'

const ORIGIN = /^(https?:)?\/\/[^/?#\\@]+(?=$|[/?#])/i
/**
 * What a server calls itself when it does not know its name, as Next.js does in a route handler.
 */
const ITSELF = ['localhost', '127.0.0.1', '0.0.0.0', '[::1]', '[::]']

export interface Exchange {
  reply: FastifyReply
  /** The origin in FORWARD_TO. */
  origin: string
  visitor: Visitor
}

/**
 * The app's reply headers as the visitor gets them, with our renewed cookie if there is one and it
 * is safe to send.
 */
export function toVisitor(
  { config, renewals }: Core,
  exchange: Exchange,
  answer: IncomingMessage,
): Fields {
  const { reply, origin, visitor } = exchange
  const { signedIn, isGuarded } = visitor
  const header = (name: string): string | undefined => answer.headers[name]?.toString()
  const carriesCookie = renewals.settle(reply, isGuarded ? undefined : header('cache-control'))
  const audience = { isSignedIn: signedIn !== undefined, isGuarded, carriesCookie }
  const cacheControl = saferCacheControl(reply.request, header, audience)

  const fields = endToEnd(answer, (name, value) => {
    if (/bff[\W_]identity$/.test(name) || (signedIn && value.includes(signedIn.identity)))
      return undefined
    if (cacheControl && (name === 'cache-control' || FOR_SHARED_CACHES.test(name))) return undefined
    return name === 'location' ? atPublicUrl(value, origin, config.publicUrl) : value
  })
  if (cacheControl) fields.push('Cache-Control', cacheControl)
  if (carriesCookie) fields.push('Set-Cookie', String(reply.getHeader('set-cookie')))
  // Last, as in `framingOf`. Without a length, Node frames the reply anew for the visitor's
  // connection.
  const length = header('content-length')
  if (length) fields.push('Content-Length', length)
  return fields
}

/** No visitor can reach the app at its own address, so a redirect to there is pointed at us. */
function atPublicUrl(location: string, appOrigin: string, publicUrl: string): string {
  const [written] = ORIGIN.exec(location) ?? []
  const named = written && URL.parse(written, appOrigin)
  if (!named) return location
  const app = new URL(appOrigin)
  const isApp = named.port === app.port && [app.hostname, ...ITSELF].includes(named.hostname)
  return isApp ? publicUrl + location.slice(written.length) : location
}
