import Fastify, { type FastifyInstance, type FastifySchema, type RouteOptions } from 'fastify'
import type { Config } from '../config/config.js'
import { version } from '../lib/version.js'
import { schemaController } from './compilers.js'
import { object, text } from './schemas.js'

const FAILURE = {
  description: 'A failure',
  ...object({ error: text('Its name'), message: text('Its cause') }),
}

type Route = Pick<RouteOptions, 'method' | 'url' | 'schema'>

/**
 * Serves an OpenAPI document made from the schemas of the routes that are added to `app` after
 * this.
 */
export function describeRoutes(app: FastifyInstance, config: Config): void {
  const routes: Route[] = []
  let document: Promise<object> | undefined
  app.addHook('onRoute', ({ method, url, schema }) => void routes.push({ method, url, schema }))
  app.get('/bff/openapi.json', { schema: { summary: 'This document' } }, () => {
    document ??= documentOf(routes, config)
    return document
  })
}

/**
 * @fastify/swagger sees only routes that are added after it. So that it need not be loaded at the
 * start, the routes are added again, to an instance that serves nothing.
 */
async function documentOf(routes: Route[], config: Config): Promise<object> {
  const copy = Fastify({ schemaController, exposeHeadRoutes: false })
  await copy.register(import('@fastify/swagger'), {
    openapi: { info: { title: 'atproto-bff', version }, servers: [{ url: config.publicUrl }] },
    transform: ({ schema, url }) => ({ url: withNamedWildcard(url), schema: withReplies(schema) }),
  })
  for (const route of routes) copy.route({ ...route, handler: () => undefined })
  await copy.ready()
  return copy.swagger()
}

/** A wildcard has no name, which OpenAPI requires. */
function withNamedWildcard(url: string): string {
  return url.replace('*', url.startsWith('/xrpc/') ? ':nsid' : ':path')
}

function withReplies(schema: FastifySchema | undefined): FastifySchema {
  const success = { description: 'Success', type: 'null' }
  const response = { '2xx': success, ...(schema?.response as object), default: FAILURE }
  return { ...schema, response }
}
