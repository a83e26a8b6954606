import { addAbortSignal, PassThrough, Readable } from 'node:stream'
import { ReadableStream } from 'node:stream/web'
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Callers } from '../../callers/callers.js'
import type { Renewals } from '../../callers/renewals.js'
import type { Config } from '../../config/config.js'
import { guardCaching } from '../../http/caching.js'
import type { XrpcProxy } from '../../proxy/xrpc.js'

import { skipEnded } from '../../sessions/not-signed-in.js'
import type { GrantRef } from '../../sessions/records.js'

import type { Sessions } from '../../sessions/sessions.js'
import type { SignedInAccount } from './types.js'

/** The replies for which the application has been given an account. */
const signedIn = new WeakSet<FastifyReply>()

interface AccountParts {
  config: Config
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
    return { did, handle, pds, scope, fetch: (path, init) => fetchAs(parts, ref, path, init) }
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

async function fetchAs(
  parts: AccountParts,
  ref: GrantRef,
  url: string,
  init?: RequestInit,
): Promise<Response> {
  init?.signal?.throwIfAborted()
  const { method, headers, body } = new Request(parts.config.publicUrl, init)
  // Callers of `fetch` expect plain bytes, and nothing here decompresses.
  headers.delete('accept-encoding')
  const raw = body ? Readable.fromWeb(body as ReadableStream) : Readable.from([])
  // A body can fail while nothing is reading it. The proxy learns of that by its closing.
  raw.on('error', () => {})
  const stream = new PassThrough()
  return new Promise((resolve, reject) => {
    stream.on('error', reject)
    if (init?.signal) addAbortSignal(init.signal, stream)
    const start = (status: number, replyHeaders: object): void => {
      const hasBody = method !== 'HEAD' && ![204, 205, 304].includes(status)
      resolve(
        new Response(hasBody ? webStream(stream) : null, {
          status,
          headers: replyHeaders as Record<string, string>,
        }),
      )
    }
    // The application may have kept this account since before a sign-out, so the session record is
    // read again.
    const identify = (): Promise<GrantRef> => parts.sessions.requireListed(ref).then(() => ref)
    parts.xrpc
      .call(
        { method, url, headers: Object.fromEntries(headers), raw },
        { stream, start },
        { identify },
      )
      .catch(reject)
      .finally(() => raw.destroy())
  })
}

/** `Readable.toWeb` throws an uncaught error when its reader cancels early. */
function webStream(stream: Readable): ReadableStream<Uint8Array> {
  const chunks = stream[Symbol.asyncIterator]()
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await chunks.next()
      if (done) controller.close()
      else controller.enqueue(value)
    },
    cancel: () => void stream.destroy(),
  })
}
