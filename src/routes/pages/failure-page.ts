import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import { isPageLoad } from '../../http/navigation.js'
import { discardBody, markFailure, noteFailure, sendError } from '../../http/replies.js'
import { MAX_RETURN_TO, withQuery } from '../../http/return-to.js'
import { BffError, type ErrorName } from '../../lib/errors.js'
import type { Key } from '../../words/en.js'
import { appNameOf, requestIdNote, sendPage } from './page.js'
import { asText, wordingFor } from './wording.js'

const CAUSES: Partial<Record<ErrorName, Key>> = {
  AuthenticationRequired: 'signInNeeded',
  SessionEnded: 'signedOut',
  AccountDenied: 'AccountDenied',
  CrossOriginRequest: 'otherSite',
  NotFound: 'noSuchPage',
  RateLimitExceeded: 'RateLimitExceeded',
  UnsupportedServer: 'UnsupportedServer',
  ForbiddenHost: 'ForbiddenHost',
  UpstreamFailure: 'UpstreamFailure',
  UpstreamTimeout: 'UpstreamTimeout',
}

/**
 * The sign-in page, from which the browser goes on to `returnTo`. `reason` is a failure for that
 * page to explain.
 */
export function signInAddress(config: Config, returnTo: string, reason?: string): string {
  const url = URL.parse(returnTo)
  if (url?.searchParams.has('login_error')) url.searchParams.delete('login_error')
  return withQuery(`${config.publicUrl}${config.routePrefix}/login`, {
    return_to: url && url.href.length <= MAX_RETURN_TO ? url.href : undefined,
    login_error: reason,
  })
}

export function acceptsPage({ headers }: FastifyRequest): boolean {
  return /text\/html/i.test(headers.accept ?? '')
}

/**
 * A person gets a page that names the cause and offers the next step, and a program the usual
 * error. `cause` is for a caller that knows more than the error's name tells.
 */
export function sendFailure(
  config: Config,
  reply: FastifyReply,
  thrown: unknown,
  cause?: Key,
): FastifyReply {
  const { request } = reply
  if (acceptsPage(request) && !reply.raw.headersSent) {
    return sendFailurePage(config, reply, noteFailure(request, thrown), cause)
  }
  sendError(thrown, request, reply)
  return reply
}

/** An error handler for routes that a person may open, or send a form to. */
export function failurePages(
  config: Config,
): (thrown: unknown, request: FastifyRequest, reply: FastifyReply) => void {
  return (thrown, _request, reply) => void sendFailure(config, reply, thrown)
}

/** For a site that sends a person here to sign in, and to which they cannot safely be sent back. */
export function sendBadClientPage(
  config: Config,
  reply: FastifyReply,
  message: string,
): FastifyReply {
  const error = noteFailure(reply.request, new BffError('InvalidRequest', message))
  return sendFailurePage(config, reply, error, 'badClient')
}

function sendFailurePage(
  config: Config,
  reply: FastifyReply,
  error: BffError,
  cause = CAUSES[error.name],
): FastifyReply {
  const { request } = reply
  discardBody(request)
  const words = wordingFor(config, reply)
  const isOurs = error.statusCode >= 500
  const said = cause ?? (isOurs ? 'ourTrouble' : 'faultyRequest')
  const { label, href } = nextStep(config, request, error)
  // The error's own message names settings and addresses, which only the developer needs.
  const hint = `<p class="apart" lang="en" dir="ltr"><code>${asText(error.message)}</code></p>`
  const content = `
  <p class="note">${words.say(said, { app: appNameOf(config) })}</p>
  <a class="button primary" href="${asText(href)}">${words.say(label)}</a>
  ${config.development ? hint : ''}
  ${requestIdNote(words, request.id)}`
  const title = words.say(isOurs ? 'unavailableTitle' : 'refusedTitle')
  return sendPage(config, markFailure(reply, error), { words, title, content })
}

function nextStep(
  config: Config,
  request: FastifyRequest,
  error: BffError,
): { label: Key; href: string } {
  // A form cannot be sent again by a link, so its way on is the page that it was on.
  const { referer = '' } = request.headers
  const home = `${config.publicUrl}/`
  const formPage = referer.startsWith(home) ? referer : undefined
  const page = isPageLoad(request) ? config.publicUrl + request.url : undefined
  if (error.statusCode === 401 || error.name === 'AccountDenied') {
    return { label: 'signIn', href: signInAddress(config, page ?? formPage ?? home) }
  }
  const mayPass = error.statusCode >= 500 || error.statusCode === 429
  if (mayPass && page) return { label: 'tryAgain', href: page }
  if (mayPass && formPage) return { label: 'backToPage', href: formPage }
  return { label: 'goToApp', href: home }
}
