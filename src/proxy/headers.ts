import type { IncomingHttpHeaders } from 'node:http'
import { USER_AGENT } from '../net/net.js'

export type HeaderMap = Record<string, string | string[]>

/** Which headers cross, by lower-case name. All others are dropped. */
export interface HeaderRules {
  up: RegExp
  down: RegExp
  /**
   * The names behind `down`, which CORS must list for a frontend on another origin to read them.
   */
  downNames: string[]
}

export function headerRules({ up, down }: { up: string[]; down: string[] }): HeaderRules {
  return { up: oneOf(up), down: oneOf(down), downNames: down }
}

const CONTENT = ['content-type', 'content-encoding']
export const REQUEST_HEADERS = [...CONTENT, 'accept', 'accept-encoding', 'accept-language']
export const REPLY_HEADERS = [
  ...CONTENT,
  'content-length',
  'content-language',
  'content-disposition',
  'retry-after',
]

export const XRPC_HEADERS = headerRules({
  up: [
    ...REQUEST_HEADERS,
    'atproto-proxy',
    'atproto-accept-labelers',
    'x-atproto-.+',
    'x-bsky-topics',
  ],
  down: [
    ...REPLY_HEADERS,
    'atproto-repo-rev',
    'atproto-content-labelers',
    'atproto-upstream-lag',
    'ratelimit-limit',
    'ratelimit-remaining',
    'ratelimit-reset',
    'ratelimit-policy',
  ],
})

/**
 * Node throws when it is asked to write some other characters in a header, which would fail the
 * whole call.
 */
const PRINTABLE = /^[\t -~]*$/

export function toUpstream(headers: IncomingHttpHeaders, rules: HeaderRules): HeaderMap {
  return copy(headers, rules.up, { 'user-agent': USER_AGENT })
}

/**
 * Anyone can run a PDS, and its bytes are served from our origin: they must not run there, or stay
 * in a cache.
 */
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

function oneOf(patterns: string[]): RegExp {
  return new RegExp(`^(?:${patterns.join('|')})$`)
}
