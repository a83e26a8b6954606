import type { FastifyReply, FastifyRequest } from 'fastify'

// What signing in and linking share: sending the browser away, and reading what it comes back with.

export function wantsJson(request: FastifyRequest): boolean {
  const accept = request.headers.accept ?? ''
  return /application\/json/i.test(accept) && !/text\/html/i.test(accept)
}

export function sendTo(request: FastifyRequest, reply: FastifyReply, url: string): FastifyReply {
  return wantsJson(request) ? reply.send({ url }) : reply.redirect(url, 303)
}

/** The text members of the query and the body. It trusts no type, so a repeated parameter counts as absent. */
export function textsOf(request: FastifyRequest): Record<string, string | undefined> {
  const sent = Object.entries(Object.assign({}, request.query, request.body) as Record<string, unknown>)
  return Object.fromEntries(
    sent.flatMap(([name, value]) => (/string|boolean/.test(typeof value) ? [[name, `${value}`]] : [])),
  )
}
