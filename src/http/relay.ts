import type { OutgoingHttpHeaders } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { readBody } from '../proxy/body.js'
import type { Call, Sink, Upstream } from '../proxy/call.js'
import { type HeaderRules, toBrowser, toUpstream } from '../proxy/headers.js'
import type { Target } from '../proxy/method-policy.js'
import { Spool } from '../proxy/spool.js'
import { SECOND } from '../time.js'
import { noteFailure } from './replies.js'
import type { Services } from './services.js'

export interface Route {
  target: Target
  rules: HeaderRules
  /** `isLate` says that the body took a while, in which the caller may have signed out. */
  upstream(isLate: boolean): Promise<Upstream>
}

/** Joins an authorised request to the proxy: its body in, the upstream's reply out. */
export async function relay(
  services: Services,
  request: FastifyRequest,
  reply: FastifyReply,
  route: Route,
): Promise<void> {
  const { method, headers } = request
  const { path, query } = route.target
  const call: Call = { method, path, query, headers: toUpstream(headers, route.rules) }
  const startedAt = Date.now()
  if (method !== 'GET' && method !== 'HEAD') {
    const limit = { bytes: services.config.maxUploadBytes, name: 'MAX_UPLOAD_BYTES' }
    call.body = await readBody(request.raw, Number(headers['content-length'] ?? 0), limit, services.spoolBudget)
  }
  try {
    const upstream = await route.upstream(Date.now() - startedAt > SECOND / 10)
    await services.forwarder.forward(call, upstream, replySink(reply, route.rules))
  } catch (error) {
    if (!reply.sent) throw error
    noteFailure(request, error)
  } finally {
    if (call.body instanceof Spool) await call.body.close()
  }
}

function replySink(reply: FastifyReply, rules: HeaderRules): Sink {
  return {
    stream: reply.raw,
    start(status, headers): void {
      reply.raw.writeHead(status, Object.assign(reply.getHeaders(), toBrowser(headers, rules)) as OutgoingHttpHeaders)
      reply.hijack()
    },
  }
}
