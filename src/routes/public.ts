import { readFileSync } from 'node:fs'
import type { FastifyInstance } from 'fastify'
import type { Core } from '../core/core.js'
import { clientMetadata, jwks } from '../oauth/metadata.js'
import { LOGIN_ERRORS } from '../words/login-errors.js'
import { wordingFor } from './pages/wording.js'

const HELPER = new URL('../client/client.js', import.meta.url)

/**
 * The routes that need no session. Servers fetch our metadata and keys during a refresh, so these
 * never use the store.
 */
export function publicRoutes(app: FastifyInstance, { config, signed }: Core): void {
  const summary = 'The public keys of Bff-Identity'
  app.get('/bff/jwks.json', { schema: { summary } }, async (_request, reply) => {
    return reply.header('cache-control', 'no-cache').send(signed.document)
  })
  const explaining = { summary: "Words for each login_error, in the reader's language" }
  app.get('/bff/words.json', { schema: explaining }, async (_request, reply) => {
    const { tag, words } = wordingFor(config, reply).language
    const errors = Object.entries(LOGIN_ERRORS).map(([name, key]) => [name, words[key]])
    reply.header('cache-control', 'no-cache')
    // One of FRONTEND_ORIGINS has been named already, which also lets it send its cookie.
    if (!reply.hasHeader('access-control-allow-origin'))
      reply.header('access-control-allow-origin', '*')
    return { language: tag, errors: Object.fromEntries(errors), fallback: words.notFinished }
  })
  const documents = [
    [
      '/oauth-client-metadata.json',
      'The OAuth client metadata',
      'application/json',
      clientMetadata(config),
    ],
    ['/jwks.json', 'The public signing keys', 'application/json', jwks(config)],
    [
      '/bff/client.js',
      'The browser helper',
      'text/javascript; charset=utf-8',
      readFileSync(HELPER),
    ],
  ] as const
  for (const [path, summary, type, document] of documents) {
    app.get(path, { schema: { summary } }, async (_request, reply) => {
      return reply
        .headers({ 'cache-control': 'no-cache', 'access-control-allow-origin': '*' })
        .type(type)
        .send(document)
    })
  }
}
