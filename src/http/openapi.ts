import fastifySwagger from '@fastify/swagger'
import type { FastifyInstance } from 'fastify'
import type { Config } from '../config/config.js'
import { version } from '../lib/version.js'
import { object, text } from './schemas.js'

const FAILURE = {
  description: 'A failure',
  ...object({ error: text('Its name'), message: text('Its cause') }),
}

/**
 * Serves an OpenAPI document made from the schemas of the routes that are added to `app` after
 * this.
 */
export async function describeRoutes(app: FastifyInstance, config: Config): Promise<void> {
  await app.register(fastifySwagger, {
    openapi: { info: { title: 'atproto-bff', version }, servers: [{ url: config.publicUrl }] },
    transform: ({ schema, url }) => {
      // A wildcard has no name, which OpenAPI requires.
      const name = url.startsWith('/xrpc/') ? 'nsid' : 'path'
      const response = {
        '2xx': { description: 'Success', type: 'null' },
        ...(schema?.response as object),
        default: FAILURE,
      }
      return { url: url.replace('*', `:${name}`), schema: { ...schema, response } }
    },
  })
  app.get('/bff/openapi.json', { schema: { summary: 'This document' } }, async () => app.swagger())
}
