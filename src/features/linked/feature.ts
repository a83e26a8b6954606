import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { actingFor } from '../../callers/backends.js'
import type { Core } from '../../core/core.js'
import { array, object, text } from '../../http/schemas.js'
import { replyWith } from '../../http/sink.js'
import type { Feature } from '../../routes/feature.js'
import { callLinked, type LinkedCall } from './api-proxy.js'
import { LINKED_HEADERS } from './headers.js'
import { Linking } from './linking.js'
import { Links } from './links.js'
import { forgetServersTried } from './mastodon.js'
import { configuredProviders } from './providers.js'
import { linkingRoutes } from './routes.js'

type LinkedCaller = Omit<LinkedCall, 'provider' | 'prefix'>
type Identify = (request: FastifyRequest, reply: FastifyReply) => Promise<LinkedCaller>

const LINK_MEMBERS = ['provider', 'id', 'name', 'server', 'scope', 'status']
const LINK = object(Object.fromEntries(LINK_MEMBERS.map((name) => [name, { type: 'string' }])))

/** GitHub, Google and Mastodon as linked accounts. */
export function linkedAccounts(core: Core): Feature {
  const { config, callers, backends, callLimit, bodies, tries } = core
  const links = new Links({ ...core, providers: configuredProviders(core) })
  const linking = new Linking({ ...core, links })

  async function personOf(request: FastifyRequest, reply: FastifyReply): Promise<LinkedCaller> {
    const { ref } = await callers.admit(request, reply, 'linked')
    callLimit.charge(ref.session)
    return { did: ref.did, ourOrigin: config.publicUrl, recheck: () => callers.standing(ref) }
  }

  /** A link belongs to the account, so a backend may use it while nobody is signed in. */
  async function backendOf(request: FastifyRequest): Promise<LinkedCaller> {
    const { did } = actingFor(request)
    await backends.admit(did)
    return { did, ourOrigin: '', recheck: () => backends.admit(did) }
  }

  function apiRoutes(app: FastifyInstance, routePrefix: string, identify: Identify): void {
    for (const provider of links.providerNames) {
      const prefix = `${routePrefix}/linked/${provider}/api`
      app.route({
        method: ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'],
        url: `${prefix}/*`,
        schema: { summary: `Call the ${provider} API as the linked account` },
        async handler(request, reply): Promise<void> {
          const call = { ...(await identify(request, reply)), provider, prefix }
          await replyWith(reply, (sink) =>
            callLinked({ links, bodies, tries }, request, sink, call),
          )
        },
      })
    }
  }

  return {
    routes: (app) => apiRoutes(app, config.routePrefix, personOf),
    internal: (app) => apiRoutes(app, '', backendOf),
    forms(app): void {
      for (const provider of links.providerNames) {
        linkingRoutes(app, { ...core, links, linking }, provider)
      }
    },
    account: {
      describe: async (did) => ({ linked: await links.list(did) }),
      async erase(did): Promise<void> {
        await links.erase(did)
        await forgetServersTried(core.store, did)
      },
    },
    relayedHeaders: LINKED_HEADERS.downNames,
    session: {
      schemas: { linked: array(LINK), providers: array(text('A provider that can be linked')) },
      members: async (did) => ({ linked: await links.list(did), providers: links.providerNames }),
    },
  }
}
