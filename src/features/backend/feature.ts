import type { FastifyInstance, FastifyRequest } from 'fastify'
import { accountActedFor, checkedDid } from '../../callers/backends.js'
import type { Core } from '../../core/core.js'
import { replyWith } from '../../http/sink.js'

import { BffError } from '../../lib/errors.js'
import type { Feature } from '../../routes/feature.js'
import { XRPC_ROUTE } from '../../routes/xrpc.js'
import { describeDevice } from '../../sessions/devices.js'
import type { GrantRef } from '../../sessions/records.js'
import { GrantChooser } from './grant-chooser.js'

/** What a backend can do for any signed-in account: call its PDS, and list or end its sessions. */
export function backend(core: Core): Feature {
  return { internal: (app) => internalRoutes(app, core) }
}

function internalRoutes(app: FastifyInstance, core: Core): void {
  const { config, sessions, grants, devices, xrpc } = core
  const grantChooser = new GrantChooser({ sessions, grants, devices })
  app.route({
    ...XRPC_ROUTE,
    handler(request, reply): Promise<void> {
      const identify = (): Promise<GrantRef> => grantChooser.best(accountActedFor(config, request))
      async function chooseAnother(tried: ReadonlySet<string>): Promise<GrantRef> {
        if (reply.raw.destroyed) throw new BffError('InvalidRequest', 'The caller has left')
        return grantChooser.bestExcept(accountActedFor(config, request), tried)
      }
      return replyWith(reply, (sink) => xrpc.call(request, sink, { identify, chooseAnother }))
    },
  })

  app.get<{ Params: { did: string } }>('/accounts/:did/sessions', async (request) => {
    const found = await devices.survey(didOf(request))
    return {
      sessions: found.devices.map(describeDevice),
      unreadable: found.unreadable || undefined,
    }
  })
  app.delete<{ Params: { did: string } }>('/accounts/:did/sessions', async (request, reply) => {
    await devices.endAll(didOf(request))
    return reply.code(204).send()
  })
}

/** The router decodes the parameter, but the port of a did:web is written %3A. */
function didOf(request: FastifyRequest<{ Params: { did: string } }>): string {
  return checkedDid(request.params.did.replace(/^(did:web:[^:]+):/, '$1%3A'), 'The path')
}
