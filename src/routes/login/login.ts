import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { namedAccount } from '../../callers/credentials.js'
import type { Config } from '../../config/config.js'
import type { Core } from '../../core/core.js'
import { checkOrigin } from '../../http/cross-origin.js'
import {
  isBackgroundFetch,
  isPrefetch,
  refusePrefetch,
  sendTo,
  wantsJson,
} from '../../http/navigation.js'

import { markFailure, noteFailure, sendError } from '../../http/replies.js'
import { parseReturnTo, withLoginError, withQuery } from '../../http/return-to.js'
import { object } from '../../http/schemas.js'
import { parseIdentifier } from '../../identity/identifier.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import { BffError } from '../../lib/errors.js'
import { isLive, type Session } from '../../sessions/records.js'
import { browserTag } from '../../sign-in/attempts.js'
import type { SignInRequest } from '../../sign-in/sign-in.js'
import { sendFailure } from '../pages/failure-page.js'
import { askForBackground } from './background.js'
import { appAddress } from './native.js'
import { PARAMETERS, type Parameters, parametersOf } from './parameters.js'
import { blame } from './problems.js'
import { redirectToPage, showPage } from './show-page.js'

type Wish = Pick<SignInRequest, 'returnTo' | 'session' | 'add' | 'appChallenge'>

export function loginRoutes(app: FastifyInstance, core: Core): void {
  const summary = 'Start a sign-in, or show the sign-in page'
  const options = {
    handler: (request: FastifyRequest, reply: FastifyReply) => login(core, request, reply),
    errorHandler: (thrown: Error, request: FastifyRequest, reply: FastifyReply) =>
      fail(core, thrown, request, reply),
  }
  app.get('/login', { ...options, schema: { summary, querystring: object(PARAMETERS) } })
  app.post('/login', {
    ...options,
    schema: { summary, querystring: object(PARAMETERS), body: object(PARAMETERS) },
  })
}

async function login(
  core: Core,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { config, cookies, signIn, loginLimit } = core
  const given = parametersOf(request)

  // 1. The host. The callback comes to 127.0.0.1, which shares no cookie with localhost, so the
  // sign-in must start there. We redirect only once, because a proxy in front may rewrite Host to
  // localhost on every request.
  if (config.development && !given.moved && isAtLocalhost(config, request)) {
    const here = `${config.publicUrl}${config.routePrefix}/login`
    return sendTo(request, reply, withQuery(here, { ...given, moved: '1' }))
  }

  if (given.background) return askForBackground(core, request, reply, given)

  // 2. The sender: a form or a script of ours, or else only a link, which any site can have.
  const isLink = request.method !== 'POST' && !(request.method === 'GET' && wantsJson(request))
  if (!isLink) checkOrigin(config, request.headers)

  // 3. The wish: where to return to, and for which account. More scope is for the account that is
  // signed in, unless another is named.
  const wish = nativeWish(config, given) ?? (await browserWish(core, request, given))
  const hasTarget = Boolean(given.identifier || given.service || given.prompt === 'create')
  if ((hasTarget || !isLink) && isPrefetch(request)) return refusePrefetch(reply)
  if (!hasTarget && !wish.add && wish.session) {
    given.identifier = currentName(wish.session, request, !isLink)
  }

  // 4. The page, for a link that may not start a sign-in by itself.
  const startsAtOnce = hasTarget && !given.login_error && mayStartFromLink(request, wish)
  if (given.login_error) {
    // The page may show this request's id, though the failure was an earlier one's.
    const browser = browserTag(cookies.browser(request))
    core.log.info(
      { id: request.id, error: given.login_error.slice(0, 64), browser },
      'sign_in_failure_shown',
    )
  }
  if (isLink && !startsAtOnce) return showPage(core, reply, given, given.login_error)

  // 5. The start, at the account's server.
  if (!hasTarget && !given.identifier) {
    throw new BffError('InvalidIdentifier', 'The identifier is missing')
  }
  loginLimit.chargeAddress(request)
  const identifier = given.identifier ? parseIdentifier(given.identifier) : undefined
  const browser = cookies.bindBrowser(request, reply)
  const url = await signIn.start({
    ...wish,
    identifier,
    browser,
    prompt: given.prompt,
    scope: given.scope,
    uiLocales: given.ui_locales,
    requestId: request.id,
  })
  return sendTo(request, reply, url)
}

/**
 * A development server in front may rewrite Host, as Vite's does. Only the page's own address then
 * tells.
 */
function isAtLocalhost({ publicUrl }: Config, { hostname, headers }: FastifyRequest): boolean {
  const page = URL.parse(headers.origin ?? headers.referer ?? '')?.origin
  return (
    page === publicUrl.replace('127.0.0.1', 'localhost') ||
    (hostname === 'localhost' && headers.origin !== publicUrl)
  )
}

async function browserWish(
  { config, cookies }: Core,
  request: FastifyRequest,
  given: Parameters,
): Promise<Wish> {
  const returnTo = parseReturnTo(config, given.return_to)
  // The plain sign-in page must not depend on the session, so that it can be shown while the store
  // is away.
  const isBare = !given.identifier && !given.service && !given.prompt && !given.scope
  const found = isBare ? undefined : await cookies.peek(request)
  return { returnTo, add: given.add === 'true', session: found?.session }
}

function nativeWish(config: Config, given: Parameters): Wish | undefined {
  const returnTo = appAddress(config, given)
  if (!returnTo) return undefined
  if (!/^[\w-]{43}$/.test(given.code_challenge ?? '')) {
    throw new BffError(
      'InvalidRequest',
      'A native sign-in needs code_challenge: the SHA-256 of its verifier, in base64url',
    )
  }
  if (given.prompt === 'none') {
    throw new BffError('InvalidRequest', 'A native sign-in always shows the consent screen')
  }
  return { returnTo, appChallenge: given.code_challenge }
}

/** A person reads a handle more easily, but a DID still resolves when the handle has changed. */
function currentName(
  session: Session,
  request: FastifyRequest,
  preferDid: boolean,
): string | undefined {
  const account = session.accounts.find(
    ({ did }) => did === (namedAccount(request) ?? session.active),
  )
  return preferDid || account?.handle === INVALID_HANDLE ? account?.did : account?.handle
}

/**
 * A hostile server can finish a sign-in with no screen, so a link must never replace a session, or
 * plant one.
 */
function mayStartFromLink(request: FastifyRequest, { session, appChallenge }: Wish): boolean {
  if (request.method !== 'GET' || isBackgroundFetch(request)) return false
  const isOurLink = (request.headers['sec-fetch-site'] ?? 'same-origin') === 'same-origin'
  return appChallenge !== undefined || (isOurLink && !session?.accounts.some(isLive))
}

async function fail(
  core: Core,
  thrown: Error,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { config, emit } = core
  const error = noteFailure(request, thrown)
  const given = parametersOf(request)
  if (given.identifier || given.service) {
    emit({ type: 'sign_in_failed', error: error.name, cause: error.message }, { id: request.id })
  }
  // The form must not carry on a value that was refused.
  if (error.name === 'InvalidReturnTo') given.return_to = undefined
  const offered =
    error.name === 'InvalidRequest'
      ? {
          identifier: given.identifier,
          return_to: given.return_to,
          add: given.add,
          ui_locales: given.ui_locales,
        }
      : given
  const app = appAddress(config, given)
  if (wantsJson(request) || error.statusCode === 408 || error.statusCode === 413) {
    sendError(thrown, request, reply)
    return reply
  }
  const isOwnForm =
    given.own_form && request.method === 'POST' && error.name !== 'CrossOriginRequest'
  // A mistake in the field can be mended on the page, so it does not end a native app's sign-in.
  const staysOnPage = isOwnForm && error.name !== 'InvalidRequest'
  if (app && !staysOnPage) return reply.redirect(withLoginError(app, error.name), 303)
  if (given.background) return sendFailure(config, reply, thrown)
  const shown = config.loginPageUrl ? error.name : await blame(core, error, given.identifier)
  if (isOwnForm) return redirectToPage(config, reply, offered, shown)
  return showPage(core, markFailure(reply, error), offered, shown)
}
