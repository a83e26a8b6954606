import { once } from 'node:events'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import type { Core } from '../../core/core.js'
import { markPrivate } from '../../http/caching.js'
import { addressOffLocalhost } from '../../http/localhost.js'
import { isPageLoad } from '../../http/navigation.js'
import { markFailure, noteFailure, notFound, sendError } from '../../http/replies.js'
import { isReserved } from '../../http/reserved-paths.js'
import { BffError } from '../../lib/errors.js'
import { splitUrl } from '../../lib/target.js'
import type { Feature } from '../../routes/feature.js'
import { asText, sendPage } from '../../routes/pages/page.js'
import { Forwarder } from './forwarder.js'
import { hopsOf, toApp } from './headers.js'
import { routeUpgrades } from './upgrades.js'
import { signInAddress, visitorOf } from './visitors.js'

/**
 * An app may pass a request's headers on to another of its own pages, so a second hop is no loop
 * yet.
 */
const MAX_HOPS = 5

/** The origin in FORWARD_TO that a request goes to, if any. */
function targetOf(config: Config, url: string): string | undefined {
  if (isReserved(config, url)) return undefined
  const path = `${splitUrl(url).path}/`
  return config.forwardTo.find(({ prefix }) => path.startsWith(`${prefix}/`))?.origin
}

/** FORWARD_TO and REQUIRE_SIGN_IN. */
export function forwarding(core: Core): Feature {
  return {
    rest: (app) => forwardToApp(app, core),
    carries: (url) => targetOf(core.config, url) !== undefined,
  }
}

function forwardToApp(app: FastifyInstance, parts: Core): void {
  const { config, log } = parts
  const forwarder = new Forwarder(parts)
  if (config.forwardTo.length > 0) routeUpgrades(app, (url) => targetOf(config, url) !== undefined)
  app.addHook('preClose', async () => forwarder.closeEndless())

  async function handle(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const origin = targetOf(config, request.url)
    if (!origin && !config.requireSignIn) return
    if (isReserved(config, request.url)) notFound(request)
    const moved = config.development && isPageLoad(request) && addressOffLocalhost(config, request)
    if (moved) return reply.redirect(moved, 307)
    // A pipelined request waits its turn. Until then, Node 20 would not tell us if the visitor
    // left.
    if (!reply.raw.socket) await once(reply.raw, 'socket')
    const visitor = await visitorOf(parts, request, reply)
    if (!origin) return
    if (hopsOf(request) >= MAX_HOPS) {
      throw new BffError('UpstreamFailure', 'FORWARD_TO leads back to this server')
    }
    // A visitor who has left by now has no `close` event to come, which is what cancels the app's
    // request.
    if (request.raw.socket.destroyed) return void reply.hijack()
    await forwarder
      .forward(reply, origin, toApp(parts, request, visitor))
      .catch(({ code }: NodeJS.ErrnoException) => {
        if (request.raw.socket.destroyed) return void reply.hijack()
        log.warn(
          { id: request.id, origin, cause: code },
          'the app does not answer; check FORWARD_TO',
        )
        if (reply.sent) return
        // Only the developer needs the app's address.
        const where = config.development
          ? ` at ${origin} (${code}). Is it running?`
          : '. Please try again in a moment.'
        throw new BffError('UpstreamFailure', `The app is not answering${where}`)
      })
  }

  // This hook runs before Fastify looks at the body or its type, so neither is limited or judged.
  app.addHook('onRequest', (request, reply) =>
    handle(request, reply).catch((error) => fail(config, reply, error)),
  )

  if (config.requireSignIn) {
    app.addHook('onSend', async (_request, reply) => {
      reply.header(
        'cache-control',
        markPrivate({ 'cache-control': reply.getHeader('cache-control')?.toString() })[
          'cache-control'
        ],
      )
    })
  }
}

/** A person gets the sign-in page or a page that they can read, and a program the usual error. */
function fail(config: Config, reply: FastifyReply, thrown: unknown): FastifyReply {
  const { request } = reply
  const signIn = signInAddress(config, request, thrown)
  if (signIn) return reply.header('cache-control', 'no-store').redirect(signIn, 303)
  if (!/text\/html/i.test(request.headers.accept ?? '')) {
    sendError(thrown, request, reply)
    return reply
  }
  const error = noteFailure(request, thrown)
  request.raw.resume()
  const title =
    error.statusCode >= 500 ? 'This page is not available just now' : 'This page cannot be opened'
  return sendPage(
    config,
    markFailure(reply, error),
    title,
    `<p class="apart">${asText(error.message)}</p>`,
  )
}
