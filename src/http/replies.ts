import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify'
import { BffError, messageOf, quote } from '../lib/errors.js'
import { splitUrl } from '../lib/target.js'
import { SECOND } from '../lib/time.js'

const failures = new WeakMap<FastifyRequest, { error: string; cause: string; stack?: string }>()

/** What the request's log line says about its failure. */
export function failureOf(request: FastifyRequest): { error: string; cause: string } | undefined {
  return failures.get(request)
}

/** Gives the error as the caller may see it, and notes its cause for the log. */
export function noteFailure(request: FastifyRequest, thrown: unknown): BffError {
  const error = classify(thrown)
  const stack = error.name === 'InternalError' && thrown instanceof Error ? thrown.stack : undefined
  failures.set(request, { error: error.name, cause: error.message, stack })
  return error
}

/** Sets the status and headers of a failure, whatever form its body takes. */
export function markFailure(reply: FastifyReply, error: BffError): FastifyReply {
  reply.code(error.statusCode).header('bff-error', error.name).header('cache-control', 'no-store')
  reply.header('bff-request-id', reply.request.id)
  const isPassing = error.statusCode === 429 || error.statusCode === 503
  const retryAfter = error.retryAfter ?? (isPassing ? 2 : undefined)
  if (retryAfter) reply.header('retry-after', retryAfter)
  return reply
}

export function sendError(thrown: unknown, request: FastifyRequest, reply: FastifyReply): void {
  const error = noteFailure(request, thrown)
  if (reply.raw.headersSent) return
  discardBody(request)
  markFailure(reply, error).header('x-content-type-options', 'nosniff')
  const body = error.toBody()
  // An identity is for one account, so its refusals must not list the browser's others.
  const isIdentity = request.headers['bff-identity'] !== undefined
  reply.send(isIdentity && body.accounts ? { ...body, accounts: [], ended: undefined } : body)
}

export function notFound(request: FastifyRequest): never {
  throw new BffError(
    'NotFound',
    `There is no ${request.method} ${quote(splitUrl(request.url).path)}`,
  )
}

/** Closing at once could reset the connection before the sender has read the refusal. */
export function discardBody({ raw }: FastifyRequest): void {
  if (raw.complete) return
  const { socket } = raw.resume()
  setTimeout(() => raw.complete || socket?.destroy(), 5 * SECOND).unref()
}

function classify(thrown: unknown): BffError {
  if (thrown instanceof BffError) return thrown
  const { statusCode = 500 } = thrown as FastifyError
  if (statusCode < 500) return new BffError('InvalidRequest', quote(messageOf(thrown)).slice(1, -1))
  return new BffError('InternalError', 'Something went wrong here; the log has the cause')
}
