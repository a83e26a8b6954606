import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Callers } from '../../callers/callers.js'
import type { Cookies } from '../../callers/cookies.js'
import type { Config } from '../../config/config.js'
import { isPrefetch, refusePrefetch, textsOf } from '../../http/navigation.js'
import { noteFailure } from '../../http/replies.js'
import { withLoginError, withQuery } from '../../http/return-to.js'
import type { Background } from '../../lib/background.js'
import { BffError } from '../../lib/errors.js'
import type { Emit } from '../../sessions/events.js'
import type { GrantEnder } from '../../sessions/grant-ender.js'
import { isLive } from '../../sessions/records.js'
import type { Sessions } from '../../sessions/sessions.js'
import type { NativeSessions } from '../../sign-in/native.js'
import type { Attempt, Outcome } from '../../sign-in/records.js'
import type { SignIn } from '../../sign-in/sign-in.js'

interface CallbackParts {
  config: Config
  cookies: Cookies
  callers: Callers
  signIn: SignIn
  native: NativeSessions
  sessions: Sessions
  grantEnder: GrantEnder
  background: Background
  emit: Emit
}

export function callbackRoute(app: FastifyInstance, parts: CallbackParts): void {
  // No HEAD: a link checker must not use up the attempt.
  const options = {
    exposeHeadRoute: false,
    schema: { summary: 'Where the authorization server returns the browser' },
  }
  app.get('/callback', options, async (request, reply) => {
    if (isPrefetch(request)) return refusePrefetch(reply)
    return reply
      .header('referrer-policy', 'no-referrer')
      .redirect(await destination(parts, request, reply), 303)
  })
}

/**
 * Finishes the sign-in, and gives the address to send the browser to. A failure is an address too:
 * a person is waiting.
 */
async function destination(
  parts: CallbackParts,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<string> {
  const { config, cookies, callers, signIn, sessions } = parts
  try {
    let isFirst = false
    const outcome = await signIn.attempts.finishOnce(
      cookies.browser(request),
      textsOf(request).state,
      (attempt) => {
        isFirst = true
        return finish(parts, request, attempt).catch((thrown) => ({
          location: failed(parts, request, thrown, attempt),
        }))
      },
    )
    if (outcome) {
      const { location, sessionId } = outcome
      // A sign-out or another sign-in may have voided the id since, and its cookie would then
      // replace a good one.
      if (sessionId && (isFirst || (await sessions.open(sessionId))))
        cookies.setSession(reply, sessionId)
      return location
    }
    // A signed-in browser with no attempt has come by the Back button, and belongs in the app.
    if ((await callers.peek(request))?.session.accounts.some(isLive)) return `${config.publicUrl}/`
    throw new BffError('LoginExpired', 'This browser has no sign-in under way with that state')
  } catch (thrown) {
    return failed(parts, request, thrown)
  }
}

async function finish(
  parts: CallbackParts,
  request: FastifyRequest,
  attempt: Attempt,
): Promise<Outcome> {
  const { cookies, callers, signIn, native, sessions, grantEnder, background } = parts
  const { returnTo, add, joins, extraScope, appChallenge } = attempt
  const callback = textsOf(request)
  const restarted = await signIn.restart(attempt, callback, cookies.browser(request) ?? '')
  if (restarted) return { location: restarted }
  const current = appChallenge ? undefined : await callers.peek(request)
  const authorized = await signIn.finish(attempt, callback)
  try {
    if (appChallenge) {
      return {
        location: withQuery(returnTo, {
          code: await native.issueCode({ authorized, appChallenge, extraScope }),
        }),
      }
    }
    const userAgent = request.headers['user-agent'] ?? ''
    const details = {
      sessionId: current?.sessionId,
      userAgent,
      cookieSecret: cookies.secretId,
      add,
      joins,
      extraScope,
    }
    return { location: returnTo, sessionId: await sessions.signIn(authorized, details) }
  } catch (error) {
    background.run(grantEnder.revoke(authorized))
    throw error
  }
}

/** Reports a failure, and gives the address that explains it. */
function failed(
  { config, emit }: CallbackParts,
  request: FastifyRequest,
  thrown: unknown,
  attempt?: Attempt,
): string {
  const { name, message } = noteFailure(request, thrown)
  emit({ type: 'sign_in_failed', did: attempt?.did, error: name, cause: message })
  return withLoginError(
    attempt?.returnTo ?? config.loginPageUrl ?? `${config.publicUrl}${config.routePrefix}/login`,
    name,
  )
}
