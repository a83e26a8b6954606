import type { FastifyInstance } from 'fastify'
import { XRPC_HEADERS } from '../../proxy/headers.js'
import { Pds } from '../../proxy/pds.js'
import { pointerTo } from '../../sessions/sessions.js'
import { relay } from '../relay.js'
import type { Services } from '../services.js'

export function xrpcRoute(scope: FastifyInstance, services: Services): void {
  const { callers, callLimit, policy, grants, sessions } = services
  scope.route({
    method: ['GET', 'HEAD', 'POST'],
    url: '/xrpc/*',
    schema: { summary: "Call a method at the account's PDS" },
    async handler(request, reply): Promise<void> {
      const target = policy.check(request.url)
      const { session, account } = await callers.require(request, reply)
      callLimit.charge(session.id)
      const pointer = pointerTo(session, account)
      await relay(services, request, reply, {
        target,
        rules: XRPC_HEADERS,
        async upstream(isLate): Promise<Pds> {
          if (isLate) await sessions.requireListed(pointer)
          return new Pds(services, await grants.fresh(pointer))
        },
      })
    },
  })
}
