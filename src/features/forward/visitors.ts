import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Callers } from '../../callers/callers.js'
import type { Config } from '../../config/config.js'

import { isPageLoad } from '../../http/navigation.js'
import { noteFailure } from '../../http/replies.js'
import { withQuery } from '../../http/return-to.js'
import { type ErrorName, isError, nameOf } from '../../lib/errors.js'

import { SessionEndedError } from '../../sessions/not-signed-in.js'
import type { Grant } from '../../sessions/records.js'

export interface VisitorParts {
  config: Config
  callers: Callers
}

/** Somebody, nobody, or a session that cannot be judged or must be refused. */
export interface Visitor {
  grant?: Grant
  error?: ErrorName
}

/** The longest `return_to` that /login takes. */
const MAX_RETURN_TO = 2048

/**
 * Who is visiting, by the rules of /session/verify. With REQUIRE_SIGN_IN, it throws unless that is
 * somebody.
 */
export async function visitorOf(
  parts: VisitorParts,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<Visitor> {
  const { config, callers } = parts
  try {
    return { grant: (await callers.admit(request, reply, 'app')).grant }
  } catch (error) {
    if (config.requireSignIn) throw error
    return isNobody(error) ? {} : { error: noteFailure(request, error).name }
  }
}

/** The sign-in page, if a page load has met a refusal that signing in can mend. */
export function signInAddress(
  config: Config,
  request: FastifyRequest,
  error: unknown,
): string | undefined {
  if (
    !isPageLoad(request) ||
    !isError(error, 'AuthenticationRequired', 'SessionEnded', 'AccountDenied')
  ) {
    return undefined
  }
  const wanted = URL.parse(config.publicUrl + request.url)?.href ?? ''
  return withQuery(`${config.publicUrl}${config.routePrefix}/login`, {
    return_to: wanted.length <= MAX_RETURN_TO ? wanted : undefined,
    login_error: nameOf(error) === 'AccountDenied' ? 'AccountDenied' : undefined,
  })
}

/**
 * A session that has ended is nobody. One that is refused but kept is not, since it may come back.
 */
function isNobody(error: unknown): boolean {
  const isKept = error instanceof SessionEndedError && error.isKept
  return !isKept && isError(error, 'AuthenticationRequired', 'SessionEnded', 'CrossOriginRequest')
}
