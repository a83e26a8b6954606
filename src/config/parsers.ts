import { statSync } from 'node:fs'
import { isIP } from 'node:net'
import { resolve } from 'node:path'
import { isAtprotoDid } from '@atcute/identity'
import { isDid, isNsid } from '@atcute/lexicons/syntax'
import { quote } from '../lib/errors.js'
import { DAY } from '../lib/time.js'
import type { Parse } from './reader.js'

export function matching(test: (text: string) => boolean, expected: string): Parse<string> {
  return (text) => {
    if (!test(text)) throw new Error(`${quote(text)} is not ${expected}`)
    return text
  }
}

export function list<T>(parse: Parse<T>): Parse<T[]> {
  return (text) => text.split(/[,\n]/).flatMap((item) => (item.trim() ? [parse(item.trim())] : []))
}

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Parse<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`
  const check = matching(
    (text) => /^\d+$/.test(text) && +text >= min && +text <= max,
    `a whole number ${range}`,
  )
  return (text) => Number(check(text))
}

export function flag(text: string): boolean {
  return (
    matching((value) => /^(true|false)$/.test(value), 'true or false')(text.toLowerCase()) ===
    'true'
  )
}

export function days(text: string): number {
  matching(
    () => /^\d*\.?\d+$/.test(text) && +text > 0 && +text <= 36_500,
    'a number of days, up to 36500',
  )(text)
  return Math.ceil(Number(text) * DAY)
}

export function backgroundDays(text: string): number {
  matching(
    () => /^\d*\.?\d+$/.test(text) && Number(text) <= 730,
    'a number of days from 0 to 730',
  )(text)
  return Math.ceil(Number(text) * DAY)
}

export function url(text: string): string {
  const parsed = URL.parse(text)
  if (parsed?.username || parsed?.password) throw new Error('must not hold a user name or password')
  if (!parsed || !/^https?:$/.test(parsed.protocol)) {
    throw new Error(`${quote(text)} is not an https:// address`)
  }
  return parsed.href
}

export function httpsUrl(text: string): string {
  return matching((href) => href.startsWith('https:'), 'an https:// address')(url(text))
}

export function origin(text: string): string {
  const { origin, href } = new URL(url(text))
  if (origin.includes('*')) throw new Error('must name each host in full, with no wildcard')
  if (href.replace(/\/+$/, '') !== origin) {
    throw new Error(`must have no path or query: use ${origin}`)
  }
  return origin
}

/**
 * The rules are the authorization server's, which would otherwise show only as a failed sign-in.
 */
export function publicUrl(text: string): string {
  const parsed = new URL(origin(text))
  const { hostname, port } = parsed
  if (parsed.protocol === 'http:') {
    if (hostname === '127.0.0.1') return parsed.origin
    throw new Error(
      `must be https, or http://127.0.0.1${port && `:${port}`} for development (never localhost)`,
    )
  }
  if (port) {
    throw new Error(
      'must have no port, because authorization servers fetch client metadata from 443 only',
    )
  }
  if (isIP(hostname) || !hostname.includes('.')) {
    throw new Error('must use a domain name such as app.your-domain.com')
  }
  if (/(^|\.)(test|local|localhost|invalid|example|example\.(com|org|net))$/.test(hostname)) {
    throw new Error(
      `authorization servers refuse the reserved name ${hostname}; use a domain of your own`,
    )
  }
  return parsed.origin
}

export function hostName(text: string): string {
  const bracketed = isIP(text) === 6 ? `[${text}]` : text
  matching(
    () => /^([\w.-]+|\[[\da-f:.]+\])$/i.test(bracketed),
    'a host name without scheme, port or wildcard',
  )(text)
  return new URL(`http://${bracketed}`).hostname
}

export function listenHost(text: string): string {
  return hostName(text).replace(/^\[|\]$/g, '')
}

export const did = matching(isAtprotoDid, 'a DID; handles will not do, because they change hands')

const addressRange = matching((text) => {
  const [, address = '', bits = '1'] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? []
  return +bits >= 1 && +bits <= (isIP(address) === 4 ? 32 : 128) && isIP(address) !== 0
}, 'an IP address or a range such as 10.0.0.0/8, or by itself a number of hops')

export function trustedProxies(text: string): string[] | number {
  return /^\d+$/.test(text) ? integer(0, 10)(text) : list(addressRange)(text)
}

export const dnsServer = matching((text) => {
  const [, v6, v4, port = ''] = /^(?:\[(.+)\]|([\d.]+)):(\d+)$/.exec(text) ?? []
  return isIP(text) !== 0 || (isIP(v6 ?? v4 ?? '') !== 0 && +port >= 1 && +port <= 65_535)
}, 'an address (ip or ip:port) or a single DNS-over-HTTPS URL')

export const methodPattern = matching(
  (text) => isNsid(text) || /^([a-z\d-]+\.)*\*$/i.test(text),
  'a method name or a pattern such as app.bsky.*',
)

export const service = matching((text) => {
  const [, did] = /^([^#]+)#[\w.-]+$/.exec(text) ?? []
  return isDid(did)
}, 'a service such as did:web:api.bsky.app#bsky_appview')

export function serviceAuthPair(text: string): { aud: string; lxm: string } {
  const [, aud = '', lxm = ''] = /^([^=]+)=([^=]+)$/.exec(text) ?? []
  if ((aud === 'pds' || isDid(aud.split('#')[0])) && isNsid(lxm)) return { aud, lxm }
  throw new Error(`${quote(text)} is not <audience>=<method>, where the audience is a DID or pds`)
}

/**
 * A desktop app listens on whichever port is free, so its address is compared without one. Gives
 * undefined for any other kind of address: https://www.rfc-editor.org/rfc/rfc8252#section-7.3
 */
export function withoutLoopbackPort(text: string): string | undefined {
  const [, host, rest] = /^http:\/\/(127\.0\.0\.1|\[::1\])(?::\d+)?(\/.*)?$/.exec(text) ?? []
  return host && URL.canParse(text) ? `http://${host}${rest ?? '/'}` : undefined
}

export const nativeRedirect = matching((text) => {
  if (!URL.canParse(text) || /^(javascript|data|file|blob):|[#*\s]/i.test(text)) return false
  return !/^http:/i.test(text) || withoutLoopbackPort(text) !== undefined
}, "an app's own address, such as com.example.app:/signed-in or http://127.0.0.1/signed-in")

/** Gives the path without a closing slash, so the root is empty. */
export function pathPrefix(text: string): string {
  const isPlain = (path: string): boolean =>
    /^(\/[\w.~-]+)*\/?$/.test(path) && !/\/\.\.?(\/|$)/.test(path)
  return matching(
    isPlain,
    'a plain path that begins with a slash, such as /auth',
  )(text).replace(/\/$/, '')
}

export function loginPage(
  publicUrl: string,
  routePrefix: string,
  frontendOrigins: string[],
): Parse<string> {
  return (text) => {
    const page = new URL(url(text.startsWith('/') ? publicUrl + text : text))
    if (![publicUrl, ...frontendOrigins].includes(page.origin)) {
      throw new Error(
        'must be on PUBLIC_URL or one of FRONTEND_ORIGINS, or the page cannot start a sign-in',
      )
    }
    if (page.origin + page.pathname === `${publicUrl}${routePrefix}/login`) {
      throw new Error(`cannot be ${routePrefix}/login, which redirects to it`)
    }
    return page.href
  }
}

/** Values stay exactly as written, because the server compares them character for character. */
export function scope(text: string): string[] {
  const value = matching(
    (item) => /^[!#-[\]-~]+$/.test(item) && !/^atproto,|,$/.test(item),
    'a scope; use spaces',
  )
  return [...new Set(text.split(/\s+/).filter(Boolean).map(value))]
}

export function secrets(text: string): string[] {
  const values = list(String)(text)
  if (values.length === 0 || values.some((value) => value.length < 32)) {
    throw new Error(
      'each value needs 32 characters or more; the SECRETS that `atproto-bff keygen` prints will do',
    )
  }
  return [...new Set(values)]
}

export function directory(text: string): string {
  return matching(
    (path) => statSync(path, { throwIfNoEntry: false })?.isDirectory() === true,
    'a folder',
  )(resolve(text))
}
