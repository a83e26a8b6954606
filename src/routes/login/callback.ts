import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Core } from '../../core/core.js'
import { textsOf } from '../../http/navigation.js'
import { noteFailure } from '../../http/replies.js'
import { withLoginError, withQuery } from '../../http/return-to.js'
import { BffError } from '../../lib/errors.js'
import { isLive } from '../../sessions/records.js'
import { browserTag } from '../../sign-in/attempts.js'
import type { Attempt, Outcome } from '../../sign-in/records.js'
import { addCallback } from './any-callback.js'
import { keepForBackground } from './background.js'

export function signInCallback(app: FastifyInstance, core: Core): void {
  addCallback(app, core, {
    path: '/callback',
    summary: 'Where the authorization server returns the browser',
    attempts: core.signIn.attempts,
    finish: (request, attempt) => finish(core, request, attempt),
    withoutAttempt: (request) => withoutAttempt(core, request),
    failed: (request, thrown, attempt) => failed(core, request, thrown, attempt),
  })
}

async function finish(core: Core, request: FastifyRequest, attempt: Attempt): Promise<Outcome> {
  const { cookies, signIn, native, sessions, grantEnder, blocks, accounts } = core
  const { returnTo, add, joins, extraScope, appChallenge } = attempt
  const callback = textsOf(request)
  const restarted = await signIn.restart(attempt, callback, cookies.browser(request) ?? '')
  if (restarted) return { location: restarted }
  const current = appChallenge ? undefined : await cookies.peek(request)
  const authorized = await signIn.finish(attempt, callback)
  let sessionId: string
  try {
    await blocks.check(authorized.did)
    if (attempt.isBackground) {
      await keepForBackground(core, request, attempt, authorized)
      return { location: returnTo }
    }
    if (appChallenge) {
      const code = await native.issueCode({ authorized, appChallenge, extraScope })
      return { location: withQuery(returnTo, { code }) }
    }
    sessionId = await sessions.signIn(authorized, {
      sessionId: current?.sessionId,
      userAgent: request.headers['user-agent'] ?? '',
      cookieSecret: cookies.secretId,
      add,
      joins,
      extraScope,
    })
  } catch (error) {
    grantEnder.revokeLater(authorized)
    throw error
  }
  try {
    await accounts.confirmUnblocked(authorized.did)
    return { location: returnTo, sessionId }
  } catch (error) {
    grantEnder.revokeLater(authorized)
    await sessions.takeBack(sessionId, authorized.did, current?.session.active)
    // The session's id has changed, so without the new cookie the browser would lose its other
    // accounts too.
    return { location: failed(core, request, error, attempt), sessionId }
  }
}

/** A signed-in browser with no attempt has come by the Back button, and belongs in the app. */
async function withoutAttempt({ config, cookies }: Core, request: FastifyRequest): Promise<string> {
  if ((await cookies.peek(request))?.session.accounts.some(isLive)) return `${config.publicUrl}/`
  throw new BffError('LoginExpired', 'This browser has no sign-in under way with that state')
}

function failed(
  { config, cookies, emit }: Core,
  request: FastifyRequest,
  thrown: unknown,
  attempt?: Attempt,
): string {
  const { name, message } = noteFailure(request, thrown)
  emit(
    { type: 'sign_in_failed', did: attempt?.did, error: name, cause: message },
    { id: request.id, browser: browserTag(cookies.browser(request)) },
  )
  const signInPage = config.loginPageUrl ?? `${config.publicUrl}${config.routePrefix}/login`
  return withLoginError(attempt?.returnTo ?? signInPage, name)
}
