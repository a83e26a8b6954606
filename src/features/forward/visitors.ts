import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import { needsSignIn } from '../../config/public-paths.js'
import type { Core } from '../../core/core.js'
import { noteFailure } from '../../http/replies.js'
import { type ErrorName, isError } from '../../lib/errors.js'
import { SessionEndedError } from '../../sessions/not-signed-in.js'
import type { Grant } from '../../sessions/records.js'
import { hasBody } from './fields.js'

/** Somebody, nobody, or a session that cannot be judged or must be refused. */
export interface Visitor {
  signedIn?: { grant: Grant; identity: string }
  error?: ErrorName
  /** The path is open only to those who are signed in. */
  isGuarded: boolean
}

/** Who is visiting. At a path that needs a sign-in, it throws unless that is somebody. */
export async function visitorOf(
  core: Core,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<Visitor> {
  const { config, callers, signed } = core
  const isGuarded = needsSignIn(config, request.url)
  if (isPreflight(config, request)) return { isGuarded }
  try {
    const { grant } = await callers.admit(request, reply, 'app')
    return { signedIn: { grant, identity: signed.sign(grant) }, isGuarded }
  } catch (error) {
    if (isGuarded) throw error
    return isNobody(error) ? { isGuarded } : { error: noteFailure(request, error).name, isGuarded }
  }
}

/**
 * A browser sends no cookie with a preflight, and would give up on the request behind one that is
 * refused.
 */
function isPreflight(
  { frontendOrigins }: Config,
  { method, headers, raw }: FastifyRequest,
): boolean {
  if (method !== 'OPTIONS' || !headers['access-control-request-method'] || hasBody(raw))
    return false
  return frontendOrigins.includes(headers.origin ?? '')
}

/**
 * A session that has ended is nobody. One that is refused but kept is not, since it may come back.
 */
function isNobody(error: unknown): boolean {
  if (error instanceof SessionEndedError) return !error.isKept
  return isError(error, 'AuthenticationRequired', 'CrossOriginRequest')
}
