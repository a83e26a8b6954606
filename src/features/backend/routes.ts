import type { FastifyInstance, FastifyRequest } from 'fastify'
import { namedAccount } from '../../callers/callers.js'
import type { Config } from '../../config/config.js'
import { replyWith } from '../../http/sink.js'
import { isSupportedDid } from '../../identity/identifier.js'
import { BffError } from '../../lib/errors.js'
import type { XrpcProxy } from '../../proxy/xrpc.js'
import { XRPC_ROUTE } from '../../routes/xrpc.js'
import { type Devices, describeDevice } from '../../sessions/devices.js'
import type { Grants } from '../../sessions/grants.js'
import { checkAllowed } from '../../sessions/not-signed-in.js'
import type { GrantRef } from '../../sessions/records.js'
import type { Sessions } from '../../sessions/sessions.js'
import { GrantChooser } from './grant-chooser.js'

interface InternalParts {
  config: Config
  sessions: Sessions
  grants: Grants
  devices: Devices
  xrpc: XrpcProxy
}

/** What a backend can do for any signed-in account: call its PDS, and list or end its sessions. */
export function internalRoutes(
  app: FastifyInstance,
  { config, sessions, grants, devices, xrpc }: InternalParts,
): void {
  const grantChooser = new GrantChooser({ sessions, grants, devices })
  app.route({
    ...XRPC_ROUTE,
    handler(request, reply): Promise<void> {
      const choose = (): Promise<GrantRef> => grantChooser.best(accountActedFor(config, request))
      return replyWith(reply, (sink) =>
        xrpc.call(request, sink, { identify: choose, chooseAnother: choose }),
      )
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
    const found = await devices.survey(didOf(request))
    await devices.end(found.devices)
    if (found.unreadable > 0) {
      // Those sessions still work at any instance that has their secret.
      const message = `${found.unreadable} of the account's sessions were not ended, because SECRETS does not open them`
      throw new BffError('StoreUnavailable', message)
    }
    return reply.code(204).send()
  })
}

/** The DID that a backend names in `Bff-Account`. */
export function accountActedFor(config: Config, request: FastifyRequest): string {
  const did = checked(namedAccount(request) ?? '', 'The Bff-Account header')
  checkAllowed(config, did)
  return did
}

/** The router decodes the parameter, but the port of a did:web is written %3A. */
function didOf(request: FastifyRequest<{ Params: { did: string } }>): string {
  return checked(request.params.did.replace(/^(did:web:[^:]+):/, '$1%3A'), 'The path')
}

function checked(did: string, where: string): string {
  if (isSupportedDid(did)) return did
  throw new BffError('InvalidRequest', `${where} must name an account by its DID`)
}
