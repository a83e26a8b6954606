import type { IncomingHttpHeaders } from 'node:http'
import type { Config } from '../config/config.js'
import { BffError, quote } from '../lib/errors.js'

export function isOurOrigin(config: Config, origin: string): boolean {
  return origin === config.publicUrl || config.frontendOrigins.includes(origin)
}

/**
 * SameSite does not keep out a sibling host, and a GET needs no preflight, so every use of the
 * cookie is checked. A request with neither header is not from a current browser, and carries no
 * cookie that its sender does not own.
 */
export function checkOrigin(config: Config, headers: IncomingHttpHeaders): void {
  const { origin, 'sec-fetch-site': site } = headers
  if (site === 'same-origin' || site === 'none') return
  if (origin === undefined ? site === undefined : isOurOrigin(config, origin)) return
  const source = origin === undefined ? 'another origin' : quote(origin)
  throw new BffError(
    'CrossOriginRequest',
    `A request from ${source} may not use this session; see FRONTEND_ORIGINS`,
  )
}

/**
 * Whether a page on another host is fetching from us. A navigation is no such fetch, wherever it
 * began.
 */
export function isFetchFromAnotherHost(config: Config, headers: IncomingHttpHeaders): boolean {
  const { origin, 'sec-fetch-site': site, 'sec-fetch-mode': mode } = headers
  if (mode === 'navigate' || site === 'same-origin' || site === 'none') return false
  return origin === undefined
    ? site !== undefined
    : URL.parse(origin)?.hostname !== new URL(config.publicUrl).hostname
}
