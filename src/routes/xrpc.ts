import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { type ApiCallers, namedAccount, sessionToken } from '../callers/callers.js'
import type { Config } from '../config/config.js'
import { networkOf } from '../http/client-address.js'
import type { RateLimit } from '../http/rate-limit.js'
import { replyWith } from '../http/sink.js'
import type { XrpcCaller, XrpcProxy } from '../proxy/xrpc.js'
import { NotSignedInError } from '../sessions/not-signed-in.js'
import { grantRef } from '../sessions/records.js'
import { UnreadableError } from '../store/tables.js'

interface XrpcRouteParts {
  config: Config
  callers: ApiCallers
  callLimit: RateLimit
  xrpc: XrpcProxy
}

export const XRPC_ROUTE = { method: ['GET', 'HEAD', 'POST'], url: '/xrpc/*' }

export function xrpcRoute(
  app: FastifyInstance,
  { config, callers, callLimit, xrpc }: XrpcRouteParts,
): void {
  async function identify(
    request: FastifyRequest,
    reply: FastifyReply,
  ): ReturnType<XrpcCaller['identify']> {
    try {
      const { session, account } = await callers.require(request, reply)
      callLimit.charge(session.id)
      return grantRef(session, account)
    } catch (error) {
      if (!config.publicAppviewUrl || !isSignedOutRead(request, error)) throw error
      callLimit.chargeAddress(request)
      return { publicAppview: config.publicAppviewUrl, address: networkOf(request) }
    }
  }

  app.route({
    ...XRPC_ROUTE,
    schema: { summary: "Call a method at the account's PDS" },
    handler: (request, reply) =>
      replyWith(reply, (sink) =>
        xrpc.call(request, sink, {
          identify: () => identify(request, reply),
          sharesAllowances: true,
        }),
      ),
  })
}

/**
 * A caller that sends a token, names an account or still holds one must be told that it is not
 * signed in.
 */
function isSignedOutRead(request: FastifyRequest, error: unknown): boolean {
  const isSignedOut =
    error instanceof UnreadableError || (error instanceof NotSignedInError && !error.accounts)
  const claimed = namedAccount(request) ?? sessionToken(request) ?? request.headers['bff-identity']
  return isSignedOut && request.method !== 'POST' && claimed === undefined
}
