import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import { allowOrigin } from '../../http/cors.js'
import { isPageLoad } from '../../http/navigation.js'
import { isError } from '../../lib/errors.js'
import { sendFailure, signInAddress } from '../../routes/pages/failure-page.js'

/** A person gets the sign-in page or a page that they can read, and a program the usual error. */
export function fail(config: Config, reply: FastifyReply, thrown: unknown): FastifyReply {
  const { request } = reply
  if (
    isPageLoad(request) &&
    isError(thrown, 'AuthenticationRequired', 'SessionEnded', 'AccountDenied')
  ) {
    const reason = thrown.name === 'AccountDenied' ? thrown.name : failedSignInOf(config, request)
    const address = signInAddress(config, config.publicUrl + request.url, reason)
    return reply.header('cache-control', 'no-store').redirect(address, 303)
  }
  if (config.frontendOrigins.length > 0) allowOrigin(config, reply)
  return sendFailure(config, reply, thrown, isAppsFailure(thrown) ? 'appDown' : undefined)
}

/** A failure of the account's server, met while judging the visitor, has the same name. */
function isAppsFailure(thrown: unknown): boolean {
  return isError(thrown, 'UpstreamFailure') && /^(The app\b|FORWARD_TO)/.test(thrown.message)
}

/**
 * A sign-in that fails returns to the app with its reason. Behind the gate, only the sign-in page
 * can show that.
 */
function failedSignInOf(config: Config, request: FastifyRequest): string | undefined {
  return URL.parse(config.publicUrl + request.url)
    ?.searchParams.get('login_error')
    ?.slice(0, 64)
}
