import type { IncomingHttpHeaders } from 'node:http'
import { USER_AGENT } from '../net/net.js'

export type HeaderMap = Record<string, string | string[]>

/** Which headers cross, by lower-case name. All others are dropped. */
export interface HeaderRules {
  up: RegExp
  down: RegExp
}

export const XRPC_HEADERS: HeaderRules = {
  up: /^(accept(-encoding|-language)?|content-(type|encoding)|atproto-(proxy|accept-labelers)|x-atproto-.+|x-bsky-topics)$/,
  down: /^(content-(type|length|encoding|language|disposition)|atproto-(repo-rev|content-labelers|upstream-lag)|retry-after|ratelimit-(limit|remaining|reset|policy))$/,
}

/** Node refuses to write some other values, which would fail the whole call. */
const PRINTABLE = /^[\t -~]*$/

export function toUpstream(headers: IncomingHttpHeaders, rules: HeaderRules): HeaderMap {
  return copy(headers, rules.up, { 'user-agent': USER_AGENT })
}

/** Anyone can run a PDS, and its bytes are served from our origin: they must not run there, or stay in a cache. */
export function toBrowser(headers: IncomingHttpHeaders, rules: HeaderRules): HeaderMap {
  return copy(headers, rules.down, {
    'content-security-policy': "default-src 'none'; sandbox",
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  })
}

function copy(from: IncomingHttpHeaders, allowed: RegExp, to: HeaderMap): HeaderMap {
  for (const name in from) {
    const value = from[name]
    if (value !== undefined && allowed.test(name) && PRINTABLE.test(String(value))) to[name] = value
  }
  return to
}
