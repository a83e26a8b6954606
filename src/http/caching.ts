import type { OutgoingHttpHeaders } from 'node:http'

/** A CDN obeys these before `Cache-Control`: https://www.rfc-editor.org/rfc/rfc9213#section-2.2 */
const FOR_SHARED_CACHES = /^(.+-cache-control|surrogate-control|x-accel-expires)$/

export function isPublic(headers: OutgoingHttpHeaders): boolean {
  return directivesOf(headers).some((directive) => /^public$/i.test(directive))
}

/** Keeps a reply out of shared caches, and leaves what it says to the browser's own. */
export function markPrivate(headers: OutgoingHttpHeaders): OutgoingHttpHeaders {
  const kept = directivesOf(headers).filter(
    (directive) => !/^(public|private|s-maxage)\b/i.test(directive),
  )
  const others = Object.entries(headers).filter(([name]) => !FOR_SHARED_CACHES.test(name))
  return { ...Object.fromEntries(others), 'cache-control': ['private', ...kept].join(', ') }
}

function directivesOf(headers: OutgoingHttpHeaders): string[] {
  return String(headers['cache-control'] ?? '').match(/[^\s,"]+("[^"]*")?/g) ?? []
}
