import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import type { Core } from '../../core/core.js'
import { withLoginError, withQuery } from '../../http/return-to.js'
import { appAddress } from './native.js'
import { sendLoginPage } from './page.js'
import type { Parameters } from './parameters.js'
import { describeVisitor, NOBODY } from './visitor.js'

/** The form of the ids that `createServer` makes. Other text from a link is never shown. */
const REQUEST_ID = /^[\w-]{8}-\d{1,12}$/
/** Longer than any handle, and short enough for an address however it is escaped. */
const MAX_ECHOED = 400

/** Shows the sign-in page: ours, or the app's own. */
export async function showPage(
  core: Core,
  reply: FastifyReply,
  given: Parameters,
  errorName?: string,
): Promise<FastifyReply> {
  const { config } = core
  const { identifier, failed_request: failed = '' } = given
  const carried = carriedOf(given)
  if (config.loginPageUrl) {
    const query = { identifier, ...carried, login_error: errorName }
    return reply.redirect(withQuery(config.loginPageUrl, query), 303)
  }
  // A native sign-in neither reads nor changes the browser's session. Going back tells the app that
  // it was cancelled.
  const app = appAddress(config, given)
  const visitor = app
    ? { ...NOBODY, backUrl: withLoginError(app, 'AccessDenied') }
    : await describeVisitor(core, reply.request, given.return_to)
  const requestId = REQUEST_ID.test(failed) ? failed : reply.request.id
  return sendLoginPage(config, reply, {
    ...visitor,
    identifier: visitor.handleOf.get(identifier ?? '') ?? identifier,
    carried,
    error: errorName ? { name: errorName, requestId } : undefined,
    asksForMore: asksForMore(config, given),
    isNative: app !== undefined,
  })
}

/**
 * Shows a failure of our own form by a redirect. Were the page the answer to the POST, the Back
 * button would later lead to the browser's own error about sending a form again.
 */
export function redirectToPage(
  { publicUrl, routePrefix }: Config,
  reply: FastifyReply,
  given: Parameters,
  errorName: string,
): FastifyReply {
  const query = {
    identifier: given.identifier?.slice(0, MAX_ECHOED),
    ...carriedOf(given),
    login_error: errorName,
    failed_request: reply.request.id,
  }
  return reply.redirect(withQuery(`${publicUrl}${routePrefix}/login`, query), 303)
}

function carriedOf(given: Parameters): Parameters {
  const { identifier, service, moved, login_error, own_form, failed_request, ...carried } = given
  return carried
}

function asksForMore(config: Config, { scope = '' }: Parameters): boolean {
  const isMore = (value: string): boolean =>
    config.optionalScope.includes(value) && !config.scope.includes(value)
  return scope.split(' ').some(isMore)
}
