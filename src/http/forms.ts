import type { FastifyInstance, FastifyRequest } from 'fastify'
import { BffError } from '../lib/errors.js'
import { consume } from '../proxy/consume.js'

const FORM_LIMIT = { bytes: 16 * 1024, name: 'the limit for forms and JSON' }

/** The body of a form or of JSON, which is small enough to hold. */
export async function readBody(request: FastifyRequest): Promise<string> {
  const chunks: Buffer[] = []
  await consume(request.raw, FORM_LIMIT, (chunk) => void chunks.push(chunk))
  return Buffer.concat(chunks).toString().trim()
}

/**
 * Lets the routes of `app` take a form, JSON or no body. `fetch` labels a string body as plain
 * text, so any body that is not a form is read as JSON, whatever its type.
 */
export function acceptForms(app: FastifyInstance): void {
  app.addHook(
    'onRequest',
    async (_request, reply) => void reply.header('cache-control', 'no-store'),
  )
  app.addHook('preValidation', async (request) => {
    if (request.method !== 'POST') return
    const text = await readBody(request)
    const isForm = /^application\/x-www-form-urlencoded/i.test(
      request.headers['content-type'] ?? '',
    )
    try {
      const isJson = text.startsWith('{') || (text !== '' && !isForm)
      request.body = isJson ? JSON.parse(text) : Object.fromEntries(new URLSearchParams(text))
    } catch {
      throw new BffError('InvalidRequest', 'The body is neither JSON nor a URL-encoded form')
    }
  })
}
