import type { FastifyReply, FastifyRequest } from 'fastify'
import { readBody } from '../../http/forms.js'
import { markFailure, noteFailure } from '../../http/replies.js'
import { BffError } from '../../lib/errors.js'
import { splitUrl } from '../../lib/target.js'

// How OAuth's parameters and errors are read and written.

/** A refusal in OAuth's own words: https://www.rfc-editor.org/rfc/rfc6749#section-5.2 */
export class ProtocolError extends BffError {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(
      code === 'invalid_client' || code === 'invalid_token'
        ? 'AuthenticationRequired'
        : 'InvalidRequest',
      message,
    )
  }
}

/** The query of a GET, or the form of a POST. */
export async function parametersOf(request: FastifyRequest): Promise<URLSearchParams> {
  return new URLSearchParams(
    request.method === 'POST' ? await readBody(request) : splitUrl(request.url).query,
  )
}

/**
 * A parameter that is empty counts as absent, and none may come twice:
 * https://www.rfc-editor.org/rfc/rfc6749#section-3.1
 */
export function single(parameters: URLSearchParams, name: string): string | undefined {
  const values = parameters.getAll(name).filter(Boolean)
  if (values.length > 1) throw new ProtocolError('invalid_request', `${name} is repeated`)
  return values[0]
}

/** Adds to an address's query, and leaves the rest exactly as the operator listed it. */
export function withParameters(
  address: string,
  parameters: Record<string, string | undefined>,
): string {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    value ? `${name}=${encodeURIComponent(value)}` : [],
  )
  if (pairs.length === 0) return address
  return `${address}${address.includes('?') ? '&' : '?'}${pairs.join('&')}`
}

/** The members that report a failure. It also notes the cause for the log. */
export function describeFailure(
  request: FastifyRequest,
  thrown: unknown,
): { error: string; error_description: string } {
  const failure = noteFailure(request, thrown)
  // The log names the account, but a product that it may not use must not learn who it is.
  const message =
    failure.name === 'AccountDenied' ? 'The account may not use this client' : failure.message
  // OAuth allows only these characters here.
  return {
    error: oauthCodeOf(failure),
    error_description: message.replace(/[^ !#-[\]-~]/g, "'"),
  }
}

/** The error handler of the routes that a product's server calls. */
export function sendProtocolError(
  thrown: unknown,
  request: FastifyRequest,
  reply: FastifyReply,
): void {
  const body = describeFailure(request, thrown)
  if (body.error === 'invalid_client') reply.header('www-authenticate', 'Basic realm="oidc"')
  if (body.error === 'invalid_token')
    reply.header('www-authenticate', 'Bearer error="invalid_token"')
  markFailure(reply, noteFailure(request, thrown)).send(body)
}

function oauthCodeOf(failure: BffError): string {
  if (failure instanceof ProtocolError) return failure.code
  if (failure.name === 'AccountDenied') return 'access_denied'
  if (failure.name === 'InternalError') return 'server_error'
  return failure.statusCode >= 500 ? 'temporarily_unavailable' : 'invalid_request'
}
