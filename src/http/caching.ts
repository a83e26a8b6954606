import type { FastifyReply, FastifyRequest } from 'fastify'

/** A CDN obeys these before `Cache-Control`: https://www.rfc-editor.org/rfc/rfc9213#section-2.2 */
export const FOR_SHARED_CACHES = /^(.+-cache-control|surrogate-control|x-accel-expires)$/

/**
 * `private` alone does not keep a page from the next person at that browser, who has only to press
 * Back.
 */
export const NEVER_STORED = 'private, no-store'

/** No cache in front of us sees the headers that we add, so none can tell replies apart by them. */
const VARIES_UNSEEN = /(^|,)\s*(bff[\W_](did|handle|identity|error)|x-forwarded-for)\s*(,|$)/i
const PAGE = /^(text\/html|application\/xhtml\+xml)/i
/** On Back, a browser also takes from its cache the data that a page's script had fetched. */
const PAGE_DATA = /^(application\/json|text\/x-component)/i

export interface Audience {
  isSignedIn: boolean
  /** Only someone who is signed in may have this reply. */
  isGuarded: boolean
  /** The reply has our renewed cookie on it. */
  carriesCookie: boolean
}

/** Gives a header of the app's reply, by its name in lower case. */
export type HeaderOf = (name: string) => string | undefined

/** The `Cache-Control` that must replace the app's own, or undefined if that may stay. */
export function saferCacheControl(
  request: FastifyRequest,
  header: HeaderOf,
  audience: Audience,
): string | undefined {
  const own = header('cache-control')
  const type = header('content-type') ?? ''
  const isPage = PAGE.test(type) || request.headers['sec-fetch-dest'] === 'document'
  if (VARIES_UNSEEN.test(header('vary') ?? '')) return NEVER_STORED
  if (audience.isGuarded && isPage) return NEVER_STORED
  if (audience.isSignedIn && own === undefined && (isPage || PAGE_DATA.test(type)))
    return NEVER_STORED

  if (!audience.isGuarded && !audience.carriesCookie) return undefined
  // Shared caches are kept out, and what the app says to the browser's own stays.
  const kept = directivesOf(own).filter(
    (directive) => !/^(public|private|s-maxage)\b/i.test(directive),
  )
  return ['private', ...kept].join(', ')
}

/** Applies `saferCacheControl` to a reply that Fastify is about to send. */
export function guardCaching(reply: FastifyReply, audience: Audience): void {
  const safer = saferCacheControl(
    reply.request,
    (name) => reply.getHeader(name)?.toString(),
    audience,
  )
  if (!safer) return
  reply.header('cache-control', safer)
  for (const name of Object.keys(reply.getHeaders())) {
    if (FOR_SHARED_CACHES.test(name)) reply.removeHeader(name)
  }
}

export function isPublic(cacheControl: string | undefined): boolean {
  return directivesOf(cacheControl).some((directive) => /^public$/i.test(directive))
}

function directivesOf(cacheControl = ''): string[] {
  return cacheControl.match(/[^\s,"]+("[^"]*")?/g) ?? []
}
