import type { FastifyInstance, FastifyRequest } from 'fastify'
import pLimit from 'p-limit'
import { actingFor, checkedDid } from '../../callers/backends.js'
import type { Core } from '../../core/core.js'
import { replyWith } from '../../http/sink.js'
import type { Feature } from '../../routes/feature.js'
import { XRPC_ROUTE } from '../../routes/xrpc.js'
import { type Device, describeDevice } from '../../sessions/devices.js'
import { FAN_OUT } from '../../sessions/grant-ender.js'
import { skipEnded } from '../../sessions/not-signed-in.js'

type OfAccount = { Params: { did: string } }

/**
 * What a backend can do for any account: call its PDS, see its status, and sign it out, block it or
 * erase it.
 */
export function backend(core: Core): Feature {
  return { internal: (app) => internalRoutes(app, core) }
}

function internalRoutes(app: FastifyInstance, { backends, accounts, devices, grants }: Core): void {
  app.route({
    ...XRPC_ROUTE,
    handler: (request, reply) =>
      replyWith(reply, (sink) => backends.callXrpc(request, sink, actingFor(request))),
  })

  app.get<OfAccount>('/accounts/:did', async (request) => accounts.status(didOf(request)))

  async function withScope(device: Device): Promise<object> {
    const open = await grants.stored(device.ref).catch(skipEnded)
    return { ...describeDevice(device), scope: open?.grant.scope }
  }
  app.get<OfAccount>('/accounts/:did/sessions', async (request) => {
    const found = await devices.survey(didOf(request))
    return {
      sessions: await pLimit(FAN_OUT).map(found.devices, withScope),
      unreadable: found.unreadable || undefined,
    }
  })

  function change(
    method: 'PUT' | 'DELETE',
    url: string,
    work: (did: string) => Promise<void>,
  ): void {
    app.route<OfAccount>({
      method,
      url,
      async handler(request, reply) {
        await work(didOf(request))
        return reply.code(204).send()
      },
    })
  }
  change('DELETE', '/accounts/:did/sessions', (did) => accounts.signOut(did))
  change('PUT', '/accounts/:did/block', (did) => accounts.block(did))
  change('DELETE', '/accounts/:did/block', (did) => accounts.unblock(did))
  change('DELETE', '/accounts/:did', (did) => accounts.erase(did))
}

/** The router decodes the parameter, but the port of a did:web is written %3A. */
function didOf(request: FastifyRequest<OfAccount>): string {
  return checkedDid(request.params.did.replace(/^(did:web:[^:]+):/, '$1%3A'), 'The path')
}
