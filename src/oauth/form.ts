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

/**
 * Why an OAuth endpoint said no (https://www.rfc-editor.org/rfc/rfc6749#section-5.2), or undefined
 * if it did not. The error's details have `refusal`, the OAuth error code, and `blamesGrant`, which
 * is set for a no that puts the fault neither on our client nor on our proof. An outage, a rate
 * limit or a gateway's page has neither, whatever it says.
 */
export function failureOf(reply: Reply, sent: Form): BffError | undefined {
  const body = errorIn(reply)
  if (!body && reply.status < 300) return undefined
  const isNo = reply.status === 400 || reply.status === 401
  if (!body) {
    const isPage = /^\s*</.test(reply.text)
    const { message, details } = unexpectedStatus(reply)
    const blamesGrant = isNo && !isPage && !BLAMES_US.test(reply.text)
    return new BffError('UpstreamFailure', message, { ...details, blamesGrant })
  }
  const description = body.error_description || body.message
  let text = description ? `${body.error}: ${description}` : body.error
  // Some servers repeat in their description what they were sent.
  for (const field of SECRET_FIELDS)
    text = sent[field] ? text.replaceAll(sent[field], `[${field}]`) : text
  return new BffError(
    'UpstreamFailure',
    `${reply.url} answered with status ${reply.status}, ${quote(text)}`,
    {
      // GitHub sends its refusals with status 200.
      refusal: isNo || reply.status === 200 ? standardCode(body.error, body.message) : undefined,
      blamesGrant: isNo && !BLAMES_US.test(text),
      retryAfter: retryAfterOf(reply),
    },
  )
}

function errorIn(reply: Reply): v.InferOutput<typeof ErrorReply> | undefined {
  try {
    return readJson(reply, ErrorReply)
  } catch {
    return undefined
  }
}

export function isOAuthError(error: unknown, ...codes: string[]): error is BffError {
  return error instanceof BffError && codes.includes(String(error.details.refusal))
}
