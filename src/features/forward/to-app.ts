import type { FastifyRequest } from 'fastify'
import { tokenIn } from '../../callers/credentials.js'
import type { Core } from '../../core/core.js'
import { clientAddress } from '../../http/client-address.js'
import { endToEnd, type Fields, forwardsLeft, framingOf } from './fields.js'
import { isWebSocket } from './upgrades.js'
import type { Visitor } from './visitors.js'

/**
 * The app believes these, so no visitor may set them. CGI and its heirs read any punctuation in a
 * name as a hyphen.
 */
const VOUCHED =
  /^(host|bff[\W_](did|handle|identity|error|hops)|x[\W_]forwarded[\W_].*|x[\W_]real[\W_]ip|forwarded)$/
/**
 * Some frameworks route by these in place of the path, which would lead from a public path to a
 * private page.
 */
const REROUTING = /^x[\W_](original|rewrite)[\W_]ur[il]$/

/** How many times this request has been forwarded by us already. */
export function hopsOf(request: FastifyRequest): number {
  return Math.max(Number(request.headers['bff-hops']) || 0, 0)
}

/** The request's header lines as the app gets them. */
export function toApp(
  { config, cookies }: Core,
  request: FastifyRequest,
  visitor: Visitor,
): Fields {
  const { signedIn, error } = visitor
  const forwards = forwardsLeft(request.raw)
  const passed = endToEnd(request.raw, (name, value) => {
    if (name === 'cookie') return cookies.withoutOurs(value)
    if (name === 'max-forwards' && forwards) return String(forwards - 1n)
    if (name === 'authorization' && tokenIn(value)) return undefined
    if (config.requireSignIn && !signedIn && REROUTING.test(name)) return undefined
    return VOUCHED.test(name) ? undefined : value
  })

  const [protocol = '', host = ''] = config.publicUrl.split('://')
  const fields = ['Host', host, ...passed, 'X-Forwarded-Host', host, 'X-Forwarded-Proto', protocol]
  const address = clientAddress(request)
  if (address) fields.push('X-Forwarded-For', address)
  fields.push('Bff-Hops', String(hopsOf(request) + 1))
  if (error) fields.push('Bff-Error', error)
  if (signedIn) {
    const { grant, identity } = signedIn
    fields.push('Bff-Did', grant.did, 'Bff-Handle', grant.handle, 'Bff-Identity', identity)
  }
  if (isWebSocket(request.raw)) fields.push('Connection', 'upgrade', 'Upgrade', 'websocket')
  fields.push(...framingOf(request.raw))
  return fields
}
