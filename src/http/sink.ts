import type { OutgoingHttpHeaders } from 'node:http'
import type { FastifyReply } from 'fastify'
import type { Sink } from '../proxy/call.js'
import { noteFailure } from './replies.js'

/**
 * Lets the proxy write straight to the socket. Until it starts to, a failure gets the usual error
 * reply.
 */
export async function replyWith(
  reply: FastifyReply,
  proxy: (sink: Sink) => Promise<void>,
): Promise<void> {
  try {
    await proxy({
      stream: reply.raw,
      start(status, headers): void {
        reply.raw.writeHead(
          status,
          Object.assign(reply.getHeaders(), headers) as OutgoingHttpHeaders,
        )
        reply.hijack()
      },
    })
  } catch (error) {
    if (!reply.sent) throw error
    noteFailure(reply.request, error)
  }
}
