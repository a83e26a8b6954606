import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import { allowOrigin } from '../../http/cors.js'
import { isPageLoad } from '../../http/navigation.js'
import { BffError, isError } from '../../lib/errors.js'
import { sendFailure, signInAddress } from '../../routes/pages/failure-page.js'

/** The app has failed. A failure of the account's server has the same name, but another page. */
export class AppError extends BffError {
  constructor(message: string) {
    super('UpstreamFailure', message)
  }
}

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
  return sendFailure(config, reply, thrown, thrown instanceof AppError ? 'appDown' : undefined)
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
