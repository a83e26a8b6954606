import type { IncomingHttpHeaders } from 'node:http'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { splitUrl } from '../lib/target.js'

// What we only carry is for the upstream to judge, so these keep it from Fastify's checks.

const LINKED_API = /^[\w./~-]*?\/linked\/\w+\/api\//

/**
 * Leaves every body unread, whatever its type. Fastify refuses a type outside the grammar before it
 * asks any parser, and Chromium's recorder writes one (`video/webm;codecs=vp8,opus`), so such a
 * type is hidden during that step.
 */
export function acceptAnyBody(app: FastifyInstance): void {
  const originals = new WeakMap<FastifyRequest, IncomingHttpHeaders>()
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', (_request, _payload, done) => done(null))
  app.addHook('preParsing', (request, _reply, payload, done) => {
    const { headers } = request
    if (headers['content-type'] !== undefined && request.mediaType === undefined) {
      originals.set(request, headers)
      request.headers = { ...headers, 'content-type': undefined }
    }
    done(null, payload)
  })
  app.addHook('preValidation', (request, _reply, done) => {
    const headers = originals.get(request)
    if (headers) request.headers = headers
    done()
  })
}

/**
 * The router refuses escapes that are not UTF-8, so it is not shown the part of a path that we only
 * carry.
 */
export function routableUrl(url: string, isForwarded: (url: string) => boolean): string {
  if (!splitUrl(url).path.includes('%')) return url
  return isForwarded(url) ? '/' : (LINKED_API.exec(url)?.[0] ?? url)
}

/**
 * A request may name its target by a whole address:
 * https://www.rfc-editor.org/rfc/rfc9112#section-3.2.2
 */
export function originForm(url: string): string {
  return url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/?#]*\/?/i, '/')
}

/** Undoes `routableUrl` once the route is chosen. */
export function restoreUrl(request: FastifyRequest, _reply: unknown, done: () => void): void {
  request.raw.url = originForm(request.originalUrl)
  done()
}
