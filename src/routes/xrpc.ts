import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { namedAccount, tokenIn } from '../callers/credentials.js'
import type { Core } from '../core/core.js'

import { networkOf } from '../http/client-address.js'

import { replyWith } from '../http/sink.js'
import type { XrpcCaller } from '../proxy/xrpc.js'
import { NotSignedInError } from '../sessions/not-signed-in.js'

import { UnreadableError } from '../store/tables.js'

export const XRPC_ROUTE = { method: ['GET', 'HEAD', 'POST'], url: '/xrpc/*' }

export function xrpcRoute(app: FastifyInstance, { config, callers, callLimit, xrpc }: Core): void {
  async function identify(
    request: FastifyRequest,
    reply: FastifyReply,
  ): ReturnType<XrpcCaller['identify']> {
    try {
      const { ref } = await callers.admit(request, reply, 'xrpc')
      callLimit.charge(ref.session)
      return ref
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
  const claimed =
    namedAccount(request) ??
    tokenIn(request.headers.authorization) ??
    request.headers['bff-identity']
  return isSignedOut && request.method !== 'POST' && claimed === undefined
}
