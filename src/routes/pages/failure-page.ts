import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import { isPageLoad } from '../../http/navigation.js'
import { markFailure, noteFailure, sendError } from '../../http/replies.js'
import { MAX_RETURN_TO, withQuery } from '../../http/return-to.js'
import type { BffError } from '../../lib/errors.js'
import { asText, requestIdNote, sendPage } from './page.js'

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

/**
 * A person gets a page that names the cause and offers the next step, and a program the usual
 * error.
 */
export function sendFailure(config: Config, reply: FastifyReply, thrown: unknown): FastifyReply {
  const { request } = reply
  if (!/text\/html/i.test(request.headers.accept ?? '')) {
    sendError(thrown, request, reply)
    return reply
  }
  const error = noteFailure(request, thrown)
  request.raw.resume()
  const title =
    error.statusCode >= 500 ? 'This page is not available just now' : 'This page cannot be opened'
  const { label, href } = nextStep(config, request, error)
  const content = `
  <p class="apart">${asText(error.message)}</p>
  <a class="button primary" href="${asText(href)}">${label}</a>
  ${requestIdNote(reply)}`
  return sendPage(config, markFailure(reply, error), title, content)
}

function nextStep(
  config: Config,
  request: FastifyRequest,
  error: BffError,
): { label: string; href: string } {
  // A form cannot be sent again by a link, so its way on is the page that it was on.
  const { referer = '' } = request.headers
  const home = `${config.publicUrl}/`
  const formPage = referer.startsWith(home) ? referer : home
  const page = isPageLoad(request) ? config.publicUrl + request.url : formPage
  if (error.statusCode === 401 || error.name === 'AccountDenied') {
    return { label: 'Sign in', href: signInAddress(config, page) }
  }
  const mayPass = error.statusCode >= 500 || error.statusCode === 429
  return mayPass ? { label: 'Try again', href: page } : { label: 'Go to the app', href: home }
}
