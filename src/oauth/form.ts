import * as v from 'valibot'
import { BffError, quote } from '../lib/errors.js'
import { readJson, retryAfterOf, unexpectedStatus } from '../net/json.js'
import type { Outbound, Reply } from '../net/net.js'
import { standardCode } from './wordings.js'

export type Form = Record<string, string | undefined>

const optionalText = v.fallback(v.string(), '')
const ErrorReply = v.object({
  error: v.string(),
  error_description: optionalText,
  message: optionalText,
})
const BLAMES_US = /client|assertion|jwk|dpop|proof|jkt|nonce/i
const SECRET_FIELDS = [
  'code',
  'code_verifier',
  'refresh_token',
  'token',
  'client_assertion',
  'client_secret',
]

export function encodeForm(form: Form): string {
  return new URLSearchParams(
    Object.entries(form).filter((field): field is [string, string] => !!field[1]),
  ).toString()
}

export function formPost(form: Form, headers: Record<string, string> = {}): Outbound {
  const type = 'application/x-www-form-urlencoded'
  return { method: 'POST', headers: { 'content-type': type, ...headers }, body: encodeForm(form) }
}

/** An OAuth endpoint has not said yes: https://www.rfc-editor.org/rfc/rfc6749#section-5.2 */
export class OAuthError extends BffError {
  /** OAuth's error code. An outage, a rate limit or a gateway's page has none, whatever it says. */
  readonly code: string | undefined
  /** Set for a no that puts the fault neither on our client nor on our proof. */
  readonly blamesGrant: boolean

  constructor(message: string, said: { code?: string; blamesGrant: boolean; retryAfter?: number }) {
    super('UpstreamFailure', message, { retryAfter: said.retryAfter })
    this.code = said.code
    this.blamesGrant = said.blamesGrant
  }
}

/** Why an OAuth endpoint said no, or undefined if it did not. */
export function failureOf(reply: Reply, sent: Form): OAuthError | undefined {
  const body = errorIn(reply)
  if (!body && reply.status < 300) return undefined
  const isNo = reply.status === 400 || reply.status === 401
  if (!body) {
    const isPage = /^\s*</.test(reply.text)
    const { message, retryAfter } = unexpectedStatus(reply)
    const blamesGrant = isNo && !isPage && !BLAMES_US.test(reply.text)
    return new OAuthError(message, { blamesGrant, retryAfter })
  }
  const description = body.error_description || body.message
  let text = description ? `${body.error}: ${description}` : body.error
  // Some servers repeat in their description what they were sent.
  for (const field of SECRET_FIELDS) {
    if (sent[field]) text = text.replaceAll(sent[field], `[${field}]`)
  }
  return new OAuthError(`${reply.url} answered with status ${reply.status}, ${quote(text)}`, {
    // GitHub sends its refusals with status 200.
    code: isNo || reply.status === 200 ? standardCode(body.error, body.message) : undefined,
    blamesGrant: isNo && !BLAMES_US.test(text),
    retryAfter: retryAfterOf(reply),
  })
}

function errorIn(reply: Reply): v.InferOutput<typeof ErrorReply> | undefined {
  try {
    return readJson(reply, ErrorReply)
  } catch {
    return undefined
  }
}

export function isOAuthError(error: unknown, ...codes: string[]): error is OAuthError {
  return error instanceof OAuthError && error.code !== undefined && codes.includes(error.code)
}
