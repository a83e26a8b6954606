import type { Config } from '../config/config.js'
import { BffError, type ErrorName, quote } from '../lib/errors.js'
import { isOurOrigin } from './cross-origin.js'

export const MAX_RETURN_TO = 2048

/**
 * Parses as a browser would, and gives an absolute URL: a bare path such as `//host` could be read
 * anew as a host.
 */
export function parseReturnTo(config: Config, text: string | undefined): string {
  const url = URL.parse(text || '/', config.publicUrl)
  if (
    !url ||
    !isOurOrigin(config, url.origin) ||
    !url.href.startsWith(`${url.origin}/`) ||
    url.href.length > MAX_RETURN_TO
  ) {
    throw new BffError(
      'InvalidReturnTo',
      `return_to must be an address in this app, which ${quote(text ?? '')} is not`,
    )
  }
  // Left over from an earlier try, it would make a success look like a failure.
  if (url.searchParams.has('login_error')) url.searchParams.delete('login_error')
  return url.href
}

export function withQuery(href: string, parameters: Record<string, string | undefined>): string {
  const url = new URL(href)
  for (const [name, value] of Object.entries(parameters)) {
    if (value) {
      url.search += `${url.search ? '&' : ''}${name}=${encodeURIComponent(value.toWellFormed())}`
    }
  }
  return url.href
}

export function withLoginError(href: string, name: ErrorName): string {
  return withQuery(href, { login_error: name })
}
