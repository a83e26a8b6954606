import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { BffError } from '../../errors.js'
import { parseIdentifier } from '../../identity/identifier.js'
import { isLive } from '../../sessions/records.js'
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
  const { config, cookies, signIn, loginLimit } = services
  const given = parametersOf(request)
  // The callback comes to 127.0.0.1, which shares no cookie with localhost. Once only: a proxy may be what says so.
  if (config.development && request.hostname === 'localhost' && request.headers.origin !== config.publicUrl) {
    if (!given.moved) return sendTo(request, reply, withQuery(`${config.publicUrl}/login`, { ...given, moved: '1' }))
  }
  const returnTo = parseReturnTo(config, given.return_to)
  const isDeliberate = request.method === 'POST' || (request.method === 'GET' && wantsJson(request))
  const hasTarget = Boolean(given.identifier || given.service || given.prompt === 'create')
  if (isDeliberate) checkOrigin(config, request.headers)
  else if (!hasTarget || given.login_error || !(await mayStartFromLink(services, request))) {
    return showPage(services, reply, given, given.login_error)
  }
  if (!hasTarget) throw new BffError('InvalidIdentifier', 'The identifier is missing')

  loginLimit.chargeAddress(request.ip)
  const identifier = given.identifier ? parseIdentifier(given.identifier) : undefined
  const browser = cookies.bindBrowser(request, reply)
  return sendTo(request, reply, await signIn.start({ identifier, returnTo, prompt: given.prompt, browser }))
}

/** A hostile server can finish a sign-in with no screen, so a link must never replace a session, or plant one. */
async function mayStartFromLink({ callers }: Services, request: FastifyRequest): Promise<boolean> {
  if (request.method !== 'GET' || (request.headers['sec-fetch-site'] ?? 'same-origin') !== 'same-origin') return false
  return !(await callers.peek(request))?.session.accounts.some(isLive)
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
  if (error.name === 'InvalidRequest') given.prompt = undefined
  showPage(services, markFailure(reply, error), given, error.name, error.message)
}

function showPage(
  { config }: Services,
  reply: FastifyReply,
  given: Parameters,
  error?: string,
  detail?: string,
): FastifyReply {
  const carried = { return_to: given.return_to, prompt: given.prompt }
  return sendLoginPage(config, reply, { identifier: given.identifier, carried, error, detail })
}

/** Also used after validation has failed, so it trusts no type. */
function parametersOf(request: FastifyRequest): Parameters {
  const sent: Record<string, unknown> = Object.assign({}, request.query, request.body)
  const strings = Object.keys(PARAMETERS).flatMap((name) =>
    typeof sent[name] === 'string' ? [[name, sent[name]]] : [],
  )
  const { handle, ...given }: Parameters = Object.fromEntries(strings)
  return { ...given, identifier: (given.identifier || handle)?.trim() }
}
