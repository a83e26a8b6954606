import { fileURLToPath } from 'node:url'
import fastifyStatic from '@fastify/static'
import type { FastifyInstance } from 'fastify'
import type { Config } from '../config/config.js'
import { notFound } from './replies.js'
import { prepareScope } from './scope.js'

const EXAMPLE = fileURLToPath(new URL('../../../example', import.meta.url))
const RESERVED = /^\/((bff|session|linked|xrpc)\/|(session|login|logout|callback)($|\?))/

/** Everything that is no route of ours: the app's files, if we serve them, and the 404. */
export async function frontend(scope: FastifyInstance, config: Config): Promise<void> {
  const root = config.staticDir ?? (config.development ? EXAMPLE : undefined)
  prepareScope(scope, scope.log)
  scope.setNotFoundHandler((request, reply) => {
    const isPage = ['GET', 'HEAD'].includes(request.method) && request.headers.accept?.includes('text/html')
    return root && isPage && !RESERVED.test(request.url) ? reply.sendFile('index.html') : notFound(request)
  })
  if (!root) return
  scope.addHook('onRequest', async (request, reply) => {
    // Sign-in ends on 127.0.0.1, which shares no cookie with localhost.
    if (config.development && request.host === `localhost:${new URL(config.publicUrl).port}`) {
      return reply.redirect(config.publicUrl + request.url.replace(/^[^/].*/, '/'), 307)
    }
  })
  await scope.register(fastifyStatic, { root, dotfiles: 'ignore' })
}
