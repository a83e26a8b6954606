import { once } from 'node:events'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import type { ForwardTarget } from '../../config/forwarding.js'
import { needsSignIn } from '../../config/public-paths.js'
import type { Core } from '../../core/core.js'
import { guardCaching } from '../../http/caching.js'
import { networkOf } from '../../http/client-address.js'
import { addressOffLocalhost } from '../../http/localhost.js'
import { isPageLoad } from '../../http/navigation.js'
import { notFound } from '../../http/replies.js'
import { isReserved } from '../../http/reserved-paths.js'
import { BffError, quote } from '../../lib/errors.js'
import { mayClimb } from '../../lib/paths.js'
import { splitUrl } from '../../lib/target.js'
import type { Feature } from '../../routes/feature.js'
import { AppError, fail } from './failures.js'
import { BadReplyError, Forwarder } from './forwarder.js'
import { LongConnections } from './long-connections.js'
import { Places } from './places.js'
import { hopsOf, toApp } from './to-app.js'
import { type Exchange, toVisitor } from './to-visitor.js'
import { routeUpgrades } from './upgrades.js'
import { visitorOf } from './visitors.js'

/**
 * An app may pass a request's headers on to another of its own pages, so a second hop is no loop
 * yet.
 */
const MAX_HOPS = 5

/** FORWARD_TO and REQUIRE_SIGN_IN. */
export function forwarding(core: Core): Feature {
  return {
    rest: (app) => new FrontDoor(core).attach(app),
    carries: (url) => targetOf(core.config, url) !== undefined,
  }
}

/** The entry of FORWARD_TO that a request goes to, if any. */
function targetOf(config: Config, url: string): ForwardTarget | undefined {
  if (isReserved(config, url)) return undefined
  const path = `${splitUrl(url).path}/`
  return config.forwardTo.find(({ prefix }) => path.startsWith(`${prefix}/`))
}

class FrontDoor {
  readonly #forwarders: Map<string, Forwarder>
  readonly #places: Places
  readonly #longConnections: LongConnections

  constructor(private readonly core: Core) {
    this.#forwarders = new Map(
      core.config.forwardTo.map(({ origin }) => [origin, new Forwarder(origin)]),
    )
    this.#places = new Places(core)
    this.#longConnections = new LongConnections(core)
  }

  attach(app: FastifyInstance): void {
    const { config } = this.core
    if (config.forwardTo.length > 0)
      routeUpgrades(app, (url) => targetOf(config, url) !== undefined)
    app.addHook('preClose', async () => this.#longConnections.closeAll())
    // This hook runs before Fastify looks at the body or its type, so neither is limited or judged.
    app.addHook('onRequest', (request, reply) =>
      this.#handle(request, reply).catch((error) => fail(config, reply, error)),
    )
    // For the files of STATIC_DIR. A forwarded reply does not pass Fastify's hooks.
    app.addHook('onSend', async (request, reply) => {
      if (!needsSignIn(config, request.url) || reply.getHeader('cache-control') === 'no-store')
        return
      guardCaching(reply, { isSignedIn: true, isGuarded: true, carriesCookie: false })
    })
  }

  /** If it returns without answering, the request goes on to STATIC_DIR. */
  async #handle(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const { config } = this.core

    // 1. The path: whose it is, and whether its server would read it as we do.
    const target = targetOf(config, request.url)
    if (!target && !needsSignIn(config, request.url)) return
    if (!target && isReserved(config, request.url)) notFound(request)
    const { path } = splitUrl(request.url)
    if (target?.prefix && mayClimb(path)) {
      throw new BffError('InvalidRequest', `${quote(path)} may lead out of ${target.prefix}`)
    }
    const moved = config.development && isPageLoad(request) && addressOffLocalhost(config, request)
    if (moved) return reply.redirect(moved, 307)

    // 2. The visitor. A pipelined request first waits its turn: until then, Node 20 would not tell
    // us if they left.
    if (!reply.raw.socket) await once(reply.raw, 'socket')
    const visitor = await visitorOf(this.core, request, reply)
    if (!target) return

    // 3. The app.
    if (hopsOf(request) >= MAX_HOPS) throw new AppError('FORWARD_TO leads back to this server')
    // A visitor who has left by now has no `close` event to come, which is what frees their place.
    if (request.raw.socket.destroyed) return void reply.hijack()
    const account = visitor.signedIn?.grant.did ?? networkOf(request)
    this.#places.take(reply, { account, server: target.origin })
    await this.#forward({ reply, origin: target.origin, visitor })
  }

  async #forward(exchange: Exchange): Promise<void> {
    const { reply, origin, visitor } = exchange
    try {
      await this.#forwarders.get(origin)?.forward({
        reply,
        toApp: toApp(this.core, reply.request, visitor),
        toVisitor: (answer) => toVisitor(this.core, exchange, answer),
        onEndless: (connection) => this.#longConnections.add(connection, visitor.signedIn?.grant),
      })
    } catch (error) {
      if (reply.request.raw.socket.destroyed) reply.hijack()
      else throw this.#explain(exchange, error as NodeJS.ErrnoException)
    }
  }

  #explain({ reply, origin }: Exchange, error: NodeJS.ErrnoException): BffError {
    const { config, log } = this.core
    const { id } = reply.request
    if (error instanceof BadReplyError) {
      log.warn({ id, origin, cause: error.message }, "the app's reply cannot be passed on")
      return new AppError(`The app's reply cannot be passed on: ${error.message}`)
    }
    log.warn({ id, origin, cause: error.code }, 'the app does not answer; check FORWARD_TO')
    // Only the developer needs the app's address.
    const where = config.development
      ? ` at ${origin} (${error.code}). Is it running?`
      : '. Please try again in a moment.'
    return new AppError(`The app is not answering${where}`)
  }
}
