import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Cookies } from '../../callers/cookies.js'
import { sessionToken } from '../../callers/credentials.js'
import type { Renewals } from '../../callers/renewals.js'
import type { SignedIdentities } from '../../callers/signed-identities.js'
import type { Config } from '../../config/config.js'
import { markPrivate } from '../../http/caching.js'
import { clientAddress } from '../../http/client-address.js'
import { isWebSocket } from './upgrades.js'
import type { Visitor } from './visitors.js'

export interface HeaderParts {
  config: Config
  cookies: Cookies
  renewals: Renewals
  signed: SignedIdentities
}

/**
 * The app believes these, so no visitor may set them. CGI and its heirs read any punctuation in a
 * name as a hyphen.
 */
const VOUCHED =
  /^(bff[\W_](did|handle|identity|error|hops)|x[\W_]forwarded[\W_].*|x[\W_]real[\W_]ip|forwarded)$/
/**
 * These concern one connection: https://www.rfc-editor.org/rfc/rfc9110#section-7.6.1. Node has
 * answered `Expect`.
 */
const HOP_BY_HOP = /^(connection|keep-alive|proxy(-.*)?|te|trailer|upgrade|expect)$/
/**
 * Without these, the app would read a body as a second request. So naming them in `Connection` does
 * not remove them.
 */
const FRAMING = /^(content-length|transfer-encoding)$/

/** How many times this request has been forwarded by us already. */
export function hopsOf(request: FastifyRequest): number {
  return Math.max(Number(request.headers['bff-hops']) || 0, 0)
}

export function toApp(
  { config, cookies, signed }: HeaderParts,
  request: FastifyRequest,
  visitor: Visitor,
): IncomingHttpHeaders {
  const headers = endToEnd(request.headers, (name) => VOUCHED.test(name))
  const cookie = headers.cookie && cookies.withoutOurs(headers.cookie)
  if (cookie) headers.cookie = cookie
  else delete headers.cookie
  if (sessionToken(request)) delete headers.authorization
  if (isWebSocket(request.raw)) {
    Object.assign(headers, { connection: 'upgrade', upgrade: 'websocket' })
  }

  const [protocol, host] = config.publicUrl.split('://')
  const address = clientAddress(request)
  headers.host = headers['x-forwarded-host'] = host
  headers['x-forwarded-proto'] = protocol
  if (address) headers['x-forwarded-for'] = address
  headers['bff-hops'] = String(hopsOf(request) + 1)

  if (visitor.error) headers['bff-error'] = visitor.error
  if (visitor.grant) {
    headers['bff-did'] = visitor.grant.did
    headers['bff-handle'] = visitor.grant.handle
    headers['bff-identity'] = signed.sign(visitor.grant)
  }
  return headers
}

/**
 * The app's reply headers as the visitor gets them, with our renewed cookie if there is one and it
 * is safe to send.
 */
export function toVisitor(
  { config, renewals }: HeaderParts,
  reply: FastifyReply,
  fromApp: IncomingHttpHeaders,
): OutgoingHttpHeaders {
  const identity = reply.request.raw.headers['bff-identity'] as string | undefined
  const leaks = (name: string): boolean =>
    /bff[\W_]identity$/.test(name) ||
    (identity !== undefined && String(fromApp[name]).includes(identity))
  // Node frames the reply anew for the visitor's connection.
  const headers: OutgoingHttpHeaders = endToEnd(
    fromApp,
    (name) => name === 'transfer-encoding' || leaks(name),
  )
  const sent = config.requireSignIn ? markPrivate(headers) : renewals.keepFromCaches(reply, headers)
  const renewed = [reply.getHeader('set-cookie') ?? []].flat().map(String)
  if (renewed.length > 0) sent['set-cookie'] = [sent['set-cookie'] ?? [], renewed].flat()
  return sent
}

function endToEnd(
  headers: IncomingHttpHeaders,
  isDropped: (name: string) => boolean,
): IncomingHttpHeaders {
  const named = headers.connection?.toLowerCase().split(/\s*,\s*/)
  const kept: IncomingHttpHeaders = {}
  for (const name in headers) {
    const isHop = HOP_BY_HOP.test(name) || (named?.includes(name) && !FRAMING.test(name))
    if (!isHop && !isDropped(name)) kept[name] = headers[name]
  }
  return kept
}
