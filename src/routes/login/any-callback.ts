import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Core } from '../../core/core.js'
import { isPrefetch, refusePrefetch, textsOf } from '../../http/navigation.js'
import type { Attempts } from '../../sign-in/attempts.js'
import type { Outcome } from '../../sign-in/records.js'

/** What differs between the callback of a sign-in and that of a linked account. */
export interface CallbackFlow<T> {
  path: string
  summary: string
  attempts: Attempts<T>
  /** Runs for the first request only. */
  finish(request: FastifyRequest, attempt: T): Promise<Outcome>
  /** Gives the address for a browser that has no attempt under way, or throws. */
  withoutAttempt(request: FastifyRequest): Promise<string>
  /** Reports a failure, and gives the address that explains it. */
  failed(request: FastifyRequest, thrown: unknown, attempt?: T): string
}

/**
 * Adds a route to which another server returns the browser. Every outcome is a redirect, since a
 * person is waiting.
 */
export function addCallback<T>(
  app: FastifyInstance,
  { cookies, sessions }: Core,
  flow: CallbackFlow<T>,
): void {
  async function destination(request: FastifyRequest, reply: FastifyReply): Promise<string> {
    let isFirst = false
    const finish = (attempt: T): Promise<Outcome> => {
      isFirst = true
      return flow
        .finish(request, attempt)
        .catch((thrown) => ({ location: flow.failed(request, thrown, attempt) }))
    }
    const outcome = await flow.attempts.finishOnce(
      cookies.browser(request),
      textsOf(request).state,
      finish,
    )
    if (!outcome) return flow.withoutAttempt(request)
    const { location, sessionId } = outcome
    // A sign-out or another sign-in may have voided the id since, and its cookie would then replace
    // a good one.
    if (sessionId && (isFirst || (await sessions.open(sessionId)))) {
      cookies.setSession(reply, sessionId)
    }
    return location
  }

  // No HEAD: a link checker must not use up the attempt.
  const options = { exposeHeadRoute: false, schema: { summary: flow.summary } }
  app.get(flow.path, options, async (request, reply) => {
    if (isPrefetch(request)) return refusePrefetch(reply)
    const location = await destination(request, reply).catch((thrown) =>
      flow.failed(request, thrown),
    )
    return reply.header('referrer-policy', 'no-referrer').redirect(location, 303)
  })
}
