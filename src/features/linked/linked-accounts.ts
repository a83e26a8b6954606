import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { ApiCallers, Callers } from '../../callers/callers.js'
import type { Cookies } from '../../callers/cookies.js'
import type { RateLimit } from '../../http/rate-limit.js'
import { array, object, text } from '../../http/schemas.js'
import { replyWith } from '../../http/sink.js'
import type { Log } from '../../lib/log.js'
import type { Bodies } from '../../proxy/body.js'
import type { Tries } from '../../proxy/tries.js'
import type { SessionAddition } from '../../routes/session.js'
import { grantRef } from '../../sessions/records.js'
import type { RefresherParts } from '../../sessions/refresher.js'
import type { Sessions } from '../../sessions/sessions.js'
import { callLinked, type LinkedCall } from './api-proxy.js'
import { LINKED_HEADERS } from './headers.js'
import { Linking } from './linking.js'
import { Links } from './links.js'
import type { MastodonParts } from './mastodon.js'
import { configuredProviders } from './providers.js'
import { linkingRoutes } from './routes.js'

interface LinkedParts extends MastodonParts, RefresherParts {
  log: Log
  sessions: Sessions
  callers: Callers
  cookies: Cookies
  loginLimit: RateLimit
  callLimit: RateLimit
  bodies: Bodies
  tries: Tries
}

type Identify = (
  request: FastifyRequest,
  reply: FastifyReply,
) => Promise<Omit<LinkedCall, 'provider' | 'prefix'>>

const LINK_MEMBERS = ['provider', 'id', 'name', 'server', 'scope', 'status']

/**
 * GitHub, Google and Mastodon as linked accounts: everything that app.ts needs in order to add
 * them.
 */
export class LinkedAccounts {
  readonly relayedHeaders = LINKED_HEADERS.downNames
  readonly #links: Links

  readonly sessionAddition: SessionAddition = {
    schemas: {
      linked: array(
        object(Object.fromEntries(LINK_MEMBERS.map((name) => [name, { type: 'string' }]))),
      ),
      providers: array(text('A provider that can be linked')),
    },
    members: async (did) => ({
      linked: await this.#links.list(did),
      providers: this.#links.providerNames,
    }),
  }

  constructor(private readonly parts: LinkedParts) {
    this.#links = new Links({ ...parts, providers: configuredProviders(parts) })
  }

  /** The routes that make and remove a link. */
  linkingRoutes(app: FastifyInstance): void {
    const { config, clock, store, openTable, net, background, callers, cookies, loginLimit } =
      this.parts
    const links = this.#links
    const linking = new Linking({ clock, store, openTable, net, links, background })
    for (const provider of links.providerNames) {
      linkingRoutes(app, { config, callers, cookies, links, linking, loginLimit }, provider)
    }
  }

  /** The providers' APIs, for callers with a session. */
  apiRoutes(app: FastifyInstance, callers: ApiCallers): void {
    const { config, callLimit, sessions } = this.parts
    this.#addApiRoutes(app, config.routePrefix, async (request, reply) => {
      const { session, account } = await callers.require(request, reply)
      callLimit.charge(session.id)
      const recheck = (): Promise<void> => sessions.requireListed(grantRef(session, account))
      return { did: account.did, ourOrigin: config.publicUrl, recheck }
    })
  }

  /**
   * The same APIs for the internal listener, where `accountOf` says which account a backend acts
   * for.
   */
  backendApiRoutes(app: FastifyInstance, accountOf: (request: FastifyRequest) => string): void {
    this.#addApiRoutes(app, '', async (request) => ({ did: accountOf(request), ourOrigin: '' }))
  }

  #addApiRoutes(app: FastifyInstance, routePrefix: string, identify: Identify): void {
    const parts = { links: this.#links, bodies: this.parts.bodies, tries: this.parts.tries }
    for (const provider of this.#links.providerNames) {
      const prefix = `${routePrefix}/linked/${provider}/api`
      app.route({
        method: ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'],
        url: `${prefix}/*`,
        schema: { summary: `Call the ${provider} API as the linked account` },
        async handler(request, reply): Promise<void> {
          const call = { ...(await identify(request, reply)), provider, prefix }
          await replyWith(reply, (sink) => callLinked(parts, request, sink, call))
        },
      })
    }
  }
}
