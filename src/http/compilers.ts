import { createRequire } from 'node:module'
import type { FastifySchemaCompiler, FastifyServerOptions } from 'fastify'

type Validator = ReturnType<FastifySchemaCompiler<unknown>>

const require = createRequire(import.meta.url)

/**
 * Checks requests with ajv, which is loaded when a request first needs it. Few routes have a schema
 * to check, and ajv would add much to the start and to an idle server's memory.
 */
export function lazyValidators(): FastifySchemaCompiler<unknown> {
  let compile: FastifySchemaCompiler<unknown> | undefined
  return (route) => {
    let validate: Validator | undefined
    return (data: unknown) => {
      compile ??= loadAjv()
      validate ??= compile(route)
      return validate(data) === true || { error: validate.errors ?? [] }
    }
  }
}

/** Our replies are built member by member, and so need no filtering. */
export function plainSerializer(): (data: unknown) => string {
  return JSON.stringify
}

/** For `Fastify()`, which would otherwise load its own two compilers, and ajv with them. */
export const schemaController = {
  compilersFactory: { buildValidator: lazyValidators, buildSerializer: () => plainSerializer },
} as unknown as FastifyServerOptions['schemaController']

function loadAjv(): FastifySchemaCompiler<unknown> {
  const { AjvCompiler } = require('@fastify/ajv-compiler') as typeof import('@fastify/ajv-compiler')
  return AjvCompiler()({}, { customOptions: {} }) as FastifySchemaCompiler<unknown>
}
