/**
 * Longer than the BFF takes to give up on an account's server, so that its own, more exact, error
 * arrives first.
 */
const TIMEOUT = 30_000

/**
 * Next.js replaces `fetch` with one that can cache, and a redirect would carry the credential
 * elsewhere.
 */
export const DIRECT = { cache: 'no-store', redirect: 'manual' } as const

export interface Answer {
  response: Response
  /** Empty unless the reply is a JSON object. */
  body: Record<string, unknown>
}

export function failure(name: string, message: string, cause?: unknown): Error {
  return Object.assign(new Error(message, { cause }), { name })
}

/** Gets one of the BFF's JSON documents, whatever the status. */
export async function ask(url: string, headers?: HeadersInit, method = 'GET'): Promise<Answer> {
  try {
    return await read(
      await fetch(url, { ...DIRECT, method, headers, signal: AbortSignal.timeout(TIMEOUT) }),
    )
  } catch (error) {
    throw failure('BffUnreachable', `atproto-bff did not answer at ${url}`, error)
  }
}

export async function read(response: Response): Promise<Answer> {
  const text = await response.text()
  try {
    return { response, body: Object(JSON.parse(text)) }
  } catch {
    return { response, body: {} }
  }
}

/** The error for an answer that cannot be used. It has the name that the answer gave, if any. */
export function unexpected({ response, body: { error, message } }: Answer, hint = ''): Error {
  const said = typeof message === 'string' ? `: ${message}` : ''
  const name = typeof error === 'string' ? error : 'UnexpectedAnswer'
  return failure(name, `${response.url} answered ${response.status}${said}${hint && `. ${hint}`}`)
}

export function parseOrigin(url: string): string {
  const parsed = URL.canParse(url) ? new URL(url) : undefined
  if (parsed && /^https?:$/.test(parsed.protocol) && parsed.href === `${parsed.origin}/`) {
    return parsed.origin
  }
  throw new TypeError("`url` must be the BFF's origin, with no path, such as http://127.0.0.1:3000")
}
