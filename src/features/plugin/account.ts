import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Callers } from '../../callers/callers.js'
import type { Renewals } from '../../callers/renewals.js'
import { guardCaching } from '../../http/caching.js'
import type { XrpcProxy } from '../../proxy/xrpc.js'
import { skipEnded } from '../../sessions/not-signed-in.js'
import type { GrantRef } from '../../sessions/records.js'
import type { Sessions } from '../../sessions/sessions.js'
import { fetchThrough } from './fetch.js'
import type { SignedInAccount } from './types.js'

/** The replies for which the application has been given an account. */
const signedIn = new WeakSet<FastifyReply>()

interface AccountParts {
  callers: Callers
  renewals: Renewals
  sessions: Sessions

  xrpc: XrpcProxy
}

/**
 * Tells an embedding application's routes who is calling. The rules are those of /session/verify.
 */
export async function accountOf(
  parts: AccountParts,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<SignedInAccount | undefined> {
  try {
    const { ref, grant } = await parts.callers.admit(request, reply, 'app')
    const { did, handle, pds, scope } = grant
    signedIn.add(reply)
    // The application may have kept this account since before a sign-out, so the session record is
    // read again.
    const identify = (): Promise<GrantRef> => parts.sessions.requireListed(ref).then(() => ref)
    const fetch: SignedInAccount['fetch'] = (path, init) =>
      fetchThrough(path, init, (incoming, sink) => parts.xrpc.call(incoming, sink, { identify }))
    return { did, handle, pds, scope, fetch }
  } catch (error) {
    return skipEnded(error)
  }
}

/**
 * For the `onSend` hook of the application's routes: the rules on caching that a forwarded reply
 * has.
 */
export function keepPrivate({ renewals }: AccountParts, reply: FastifyReply): void {
  const carriesCookie = renewals.settle(reply, reply.getHeader('cache-control')?.toString())
  const isSignedIn = signedIn.has(reply)
  if (isSignedIn || carriesCookie)
    guardCaching(reply, { isSignedIn, isGuarded: false, carriesCookie })
}
