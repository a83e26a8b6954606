import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import { needsSignIn } from '../../config/public-paths.js'
import type { Core } from '../../core/core.js'
import { addressOffLocalhost } from '../../http/localhost.js'
import { notFound } from '../../http/replies.js'
import { isReserved } from '../../http/reserved-paths.js'
import { splitUrl } from '../../lib/target.js'
import type { Feature } from '../../routes/feature.js'
import { sendFailure } from '../../routes/pages/failure-page.js'

const EXAMPLE = fileURLToPath(new URL('../../../../examples/static', import.meta.url))

/** Everything that is no route of ours: the app's files, if we serve them, and the 404. */
export function staticFiles({ config }: Core): Feature {
  return {
    async rest(app): Promise<void> {
      // A context of its own, so that its error handler is for files alone.
      await app.register((files) => serveFiles(files, config))
    },
  }
}

async function serveFiles(app: FastifyInstance, config: Config): Promise<void> {
  const root =
    config.staticDir ?? (config.development && config.forwardTo.length === 0 ? EXAMPLE : undefined)
  app.setErrorHandler((error, _request, reply) => sendFileError(config, reply, error))
  app.setNotFoundHandler((request, reply) => {
    // With REQUIRE_SIGN_IN, a public path must not lead to a private page.
    const isIndexPrivate = needsSignIn(config, '/') && needsSignIn(config, '/index.html')
    const mayHaveIndex = !isIndexPrivate || needsSignIn(config, request.url)
    return root && mayHaveIndex && isPage(request) && !isReserved(config, request.url)
      ? reply.sendFile('index.html')
      : notFound(request)
  })
  if (!root) return
  app.addHook('onRequest', async (request, reply) => {
    const address = addressOffLocalhost(config, request)
    if (address) return reply.redirect(address, 307)
  })
  await app.register(import('@fastify/static'), {
    root,
    preCompressed: true,
    cacheControl: false,
    dotfiles: 'allow',
    allowedPath: (path) =>
      !/[/\\](\.|%2e)(?!well-known\/)/i.test(path) && !config.folder?.owns(join(root, path)),
    setHeaders(reply, path): void {
      const caching = isFingerprinted(path.slice(root.length))
        ? 'public, max-age=31536000, immutable'
        : 'no-cache'
      reply.headers({ 'cache-control': caching, 'x-content-type-options': 'nosniff' })
    },
  })
}

/** 412 and 416 answer conditional and range requests, and are no failure of ours. */
function sendFileError(config: Config, reply: FastifyReply, error: unknown): void {
  const { statusCode, headers = {} } = error as {
    statusCode?: number
    headers?: Record<string, string>
  }
  if (statusCode === 412 || statusCode === 416) reply.code(statusCode).headers(headers).send()
  else sendFailure(config, reply, error)
}

/**
 * A missing script must get a 404 and not the app's page. But a page's address may end in a handle,
 * dots and all.
 */
function isPage({ method, url, headers: { accept = '*/*' } }: FastifyRequest): boolean {
  if (method !== 'GET' && method !== 'HEAD') return false
  return accept.includes('text/html') || (accept === '*/*' && !/\.|%2e/i.test(splitUrl(url).path))
}

/**
 * Whether a bundler has put a hash of the content in the name. In doubt no, which costs only a
 * revalidation.
 */
function isFingerprinted(path: string): boolean {
  const name = path.replaceAll('\\', '/').replace(/\.(br|gz)$/, '')
  const hex = /[.-]([\da-f]{8,})(\.[a-z\d]+)+$/.exec(name)?.[1] ?? ''
  const vite = /\/assets\/.*-([\w-]{8})\.\w+$/.exec(name)?.[1] ?? ''
  return (
    !name.endsWith('.html') &&
    (/\d[a-f]|[a-f]\d/.test(hex) || /[A-Z].*\d|\d.*[A-Z]|([A-Z].*){3}/.test(vite))
  )
}
