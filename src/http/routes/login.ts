import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { BffError } from '../../errors.js'
import { parseIdentifier } from '../../identity/identifier.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import { isLive, type Session } from '../../sessions/records.js'
import { namedAccount } from '../callers.js'
import { checkOrigin } from '../cross-origin.js'
import { sendLoginPage } from '../login-page.js'
import { markFailure, noteFailure, sendError } from '../replies.js'
import { parseReturnTo, withQuery } from '../return-to.js'
import { object, text } from '../schemas.js'
import type { Services } from '../services.js'

const PARAMETERS = {
  identifier: text('A handle, DID, server URL, bsky.app profile link or email address'),
  handle: text('Another name for identifier'),
  service: { enum: ['default'], type: 'string', description: 'Start at DEFAULT_SERVICE, with no identifier' },
  return_to: text('Where the browser goes afterwards'),
  prompt: { type: 'string', enum: ['', 'none', 'login', 'consent', 'select_account', 'create'] },
  add: { type: 'boolean', description: 'Keep the accounts that are already signed in' },
  scope: text('Values of OPTIONAL_SCOPE to ask for as well, space-separated'),
  login_error: text('A failure for the sign-in page to explain'),
  moved: text('Set by the redirect from localhost in development mode'),
}
type Parameters = Partial<Record<keyof typeof PARAMETERS, string>>

export function loginRoutes(scope: FastifyInstance, services: Services): void {
  const summary = 'Start a sign-in, or show the sign-in page'
  const options = {
    handler: (request: FastifyRequest, reply: FastifyReply) => login(services, request, reply),
    errorHandler: (thrown: Error, request: FastifyRequest, reply: FastifyReply) =>
      fail(services, thrown, request, reply),
  }
  scope.get('/login', { ...options, schema: { summary, querystring: object(PARAMETERS) } })
  scope.post('/login', { ...options, schema: { summary, querystring: object(PARAMETERS), body: object(PARAMETERS) } })
}

export function wantsJson(request: FastifyRequest): boolean {
  const accept = request.headers.accept ?? ''
  return /application\/json/i.test(accept) && !/text\/html/i.test(accept)
}

export function sendTo(request: FastifyRequest, reply: FastifyReply, url: string): FastifyReply {
  return wantsJson(request) ? reply.send({ url }) : reply.redirect(url, 303)
}

async function login(services: Services, request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
  const { config, callers, cookies, signIn, loginLimit } = services
  const given = parametersOf(request)
  // The callback comes to 127.0.0.1, which shares no cookie with localhost. Once only: a proxy may be what says so.
  if (config.development && request.hostname === 'localhost' && request.headers.origin !== config.publicUrl) {
    if (!given.moved) return sendTo(request, reply, withQuery(`${config.publicUrl}/login`, { ...given, moved: '1' }))
  }
  const returnTo = parseReturnTo(config, given.return_to)
  const isDeliberate = request.method === 'POST' || (request.method === 'GET' && wantsJson(request))
  if (isDeliberate) checkOrigin(config, request.headers)
  const hasTarget = Boolean(given.identifier || given.service || given.prompt === 'create')
  const session = hasTarget || given.scope ? (await callers.peek(request))?.session : undefined
  // More scope is for the account that is signed in, unless another is named.
  if (!hasTarget && !given.add) given.identifier = session && currentName(session, request, isDeliberate)
  if (!isDeliberate && (!hasTarget || given.login_error || !mayStartFromLink(request, session))) {
    return showPage(services, reply, given, given.login_error)
  }
  if (!hasTarget && !given.identifier) throw new BffError('InvalidIdentifier', 'The identifier is missing')

  loginLimit.chargeAddress(request.ip)
  const url = await signIn.start({
    ...{ returnTo, session, prompt: given.prompt, scope: given.scope, add: Boolean(given.add) },
    identifier: given.identifier ? parseIdentifier(given.identifier) : undefined,
    browser: cookies.bindBrowser(request, reply),
  })
  return sendTo(request, reply, url)
}

/** A person reads a handle more easily, but a DID still resolves when the handle has changed. */
function currentName(session: Session, request: FastifyRequest, preferDid: boolean): string | undefined {
  const account = session.accounts.find(({ did }) => did === (namedAccount(request) ?? session.active))
  return preferDid || account?.handle === INVALID_HANDLE ? account?.did : account?.handle
}

/** A hostile server can finish a sign-in with no screen, so a link must never replace a session, or plant one. */
function mayStartFromLink(request: FastifyRequest, session: Session | undefined): boolean {
  const isOurLink = request.method === 'GET' && (request.headers['sec-fetch-site'] ?? 'same-origin') === 'same-origin'
  return isOurLink && !session?.accounts.some(isLive)
}

function fail(services: Services, thrown: Error, request: FastifyRequest, reply: FastifyReply): void {
  const error = noteFailure(request, thrown)
  const given = parametersOf(request)
  if (given.identifier || given.service) {
    services.emit({ type: 'sign_in_failed', error: error.name, cause: error.message })
  }
  if (wantsJson(request) || error.statusCode === 408 || error.statusCode === 413) {
    sendError(thrown, request, reply)
    return
  }
  // The form must not carry on the value that was refused.
  if (error.name === 'InvalidReturnTo') given.return_to = undefined
  if (error.name === 'InvalidRequest') Object.assign(given, { prompt: undefined, scope: undefined })
  showPage(services, markFailure(reply, error), given, error.name, error.message)
}

function showPage(
  { config }: Services,
  reply: FastifyReply,
  given: Parameters,
  error?: string,
  detail?: string,
): FastifyReply {
  const { identifier, service, moved, login_error, ...carried } = given
  if (!config.loginPageUrl) return sendLoginPage(config, reply, { identifier, carried, error, detail })
  return reply.redirect(withQuery(config.loginPageUrl, { identifier, ...carried, login_error: error }), 303)
}

/** Also used after validation has failed, so it trusts no type. */
function parametersOf(request: FastifyRequest): Parameters {
  const sent: Record<string, unknown> = Object.assign({}, request.query, request.body)
  const strings = Object.keys(PARAMETERS).flatMap((name) =>
    typeof sent[name] === 'string' ? [[name, sent[name]]] : [],
  )
  const { handle, ...given }: Parameters = Object.fromEntries(strings)
  return {
    ...given,
    identifier: (given.identifier || handle)?.trim(),
    add: sent.add === true || sent.add === 'true' ? 'true' : undefined,
  }
}
