import type { FastifyReply, FastifyRequest } from 'fastify'
import { BffError } from '../lib/errors.js'
import { sendError } from './replies.js'

// What signing in and linking share: sending the browser away, and reading what it comes back with.

export function wantsJson(request: FastifyRequest): boolean {
  const accept = request.headers.accept ?? ''
  return /application\/json/i.test(accept) && !/text\/html/i.test(accept)
}

/** A browser is opening a page. One that sends no fetch metadata is known by what it accepts. */
export function isPageLoad({ method, headers }: FastifyRequest): boolean {
  if (method !== 'GET' && method !== 'HEAD') return false
  return (
    headers['sec-fetch-mode'] === 'navigate' ||
    (!headers['sec-fetch-site'] && /text\/html/i.test(headers.accept ?? ''))
  )
}

export function sendTo(request: FastifyRequest, reply: FastifyReply, url: string): FastifyReply {
  return wantsJson(request) ? reply.send({ url }) : reply.redirect(url, 303)
}

/**
 * The browser is loading an address in case the person goes there:
 * https://fetch.spec.whatwg.org/#sec-purpose-header
 */
export function isPrefetch({ headers }: FastifyRequest): boolean {
  const purposes = [headers['sec-purpose'], headers.purpose, headers['x-purpose'], headers['x-moz']]
  return /prefetch|prerender|preview/i.test(purposes.join())
}

/**
 * A browser would show a successful prefetch in place of the real visit. After an error status it
 * asks again.
 */
export function refusePrefetch(reply: FastifyReply): FastifyReply {
  sendError(
    new BffError('InvalidRequest', 'This address cannot be loaded ahead of time'),
    reply.request,
    reply,
  )
  return reply
}

/**
 * A script, such as a framework's router, or an element is fetching the address, and the tab is not
 * going there.
 */
export function isBackgroundFetch({ headers }: FastifyRequest): boolean {
  if (headers.rsc || headers['next-router-prefetch'] || headers['x-sec-purpose']) return true
  const {
    'sec-fetch-site': site,
    'sec-fetch-mode': mode = 'navigate',
    'sec-fetch-dest': destination,
  } = headers
  // Node's `fetch` writes the mode `cors` on everything, even on a navigation that it relays, so
  // the mode is not enough.
  return mode !== 'navigate' && destination !== 'document' && (site ?? destination) !== undefined
}

/**
 * The text members of the query and the body. It trusts no type, so a repeated parameter counts as
 * absent.
 */
export function textsOf(request: FastifyRequest): Record<string, string | undefined> {
  const sent: Record<string, unknown> = Object.assign({}, request.query, request.body)
  const texts = Object.entries(sent).filter(
    ([, value]) => typeof value === 'string' || typeof value === 'boolean',
  )
  return Object.fromEntries(texts.map(([name, value]) => [name, String(value)]))
}
