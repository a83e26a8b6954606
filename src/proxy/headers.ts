import type { IncomingHttpHeaders } from 'node:http'
import { USER_AGENT } from '../net/net.js'

export type HeaderMap = Record<string, string | string[]>

/** Which headers cross, by lower-case name. All others are dropped. */
export interface HeaderRules {
  up: RegExp
  down: RegExp
}

const CONTENT = ['content-type', 'content-encoding']
const REQUEST = [...CONTENT, 'accept', 'accept-encoding', 'accept-language']
const REPLY = [...CONTENT, 'content-length', 'content-language', 'content-disposition', 'retry-after']

const XRPC_REPLY = [
  ...REPLY,
  ...['atproto-repo-rev', 'atproto-content-labelers', 'atproto-upstream-lag'],
  ...['ratelimit-limit', 'ratelimit-remaining', 'ratelimit-reset', 'ratelimit-policy'],
]
export const XRPC_HEADERS: HeaderRules = {
  up: oneOf([...REQUEST, 'atproto-proxy', 'atproto-accept-labelers', 'x-atproto-.+', 'x-bsky-topics']),
  down: oneOf(XRPC_REPLY),
}

const LINKED_REPLY = [
  ...[...REPLY, 'link', 'etag', 'last-modified', 'x-oauth-scopes'],
  ...['x-ratelimit-limit', 'x-ratelimit-remaining', 'x-ratelimit-reset', 'x-ratelimit-used', 'x-ratelimit-resource'],
]
export const LINKED_HEADERS: HeaderRules = {
  up: oneOf([...REQUEST, 'if-match', 'if-none-match', 'if-modified-since', 'idempotency-key', 'x-github-api-version']),
  down: oneOf(LINKED_REPLY),
}

/** What a frontend on another origin may read. */
export const REPLY_HEADERS = [...new Set([...XRPC_REPLY, ...LINKED_REPLY])]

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

function oneOf(patterns: string[]): RegExp {
  return new RegExp(`^(?:${patterns.join('|')})$`)
}
