import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify'
import fastifyPlugin from 'fastify-plugin'
import { assemble } from './app.js'
import { readConfig } from './config/config.js'
import { accountOf, keepPrivate } from './features/plugin/account.js'
import { backendOf } from './features/plugin/backend.js'
import type { Backend, Options, SignedInAccount } from './features/plugin/types.js'
import { serve } from './routes/serve.js'
import type { SessionEvent } from './sessions/events.js'
import type { Store } from './store/store.js'

// Everything exported here is a promise to keep.
export type { Backend, Options, SessionEvent, SignedInAccount, Store }

declare module 'fastify' {
  interface FastifyInstance {
    atproto: {
      /**
       * Undefined when nobody is signed in. Throws, with a `statusCode`, on a refusal or an outage.
       */
      account(request: FastifyRequest, reply: FastifyReply): Promise<SignedInAccount | undefined>
      /** Acts for an account outside its requests, and manages it. */
      backend: Backend
    }
  }
}

const atprotoBff: FastifyPluginAsync<Options> = async (app, { settings = {}, store, onEvent }) => {
  const given = readConfig(settings, { hasOwnStore: store !== undefined, isEmbedded: true })
  const { core, features } = await assemble(given, app.log, { store, onEvent })
  await serve(app, core, features)
  app.addHook('onSend', (_request, reply, payload, done) => {
    keepPrivate(core, reply)
    done(null, payload)
  })
  app.decorate('atproto', {
    account: (request, reply) => accountOf(core, request, reply),
    backend: backendOf(core),
  })
}

export default fastifyPlugin(atprotoBff, {
  name: 'atproto-bff',
  fastify: '5.x',
}) as FastifyPluginAsync<Options>
