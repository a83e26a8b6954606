import type { FastifyRequest } from 'fastify'
import type { Config } from '../config/config.js'

/**
 * For a request to localhost in development mode, the same address at 127.0.0.1. A sign-in ends
 * there, and the two share no cookie.
 */
export function addressOffLocalhost(
  { development, publicUrl }: Config,
  request: FastifyRequest,
): string | undefined {
  if (!development || `http://${request.host}` !== publicUrl.replace('127.0.0.1', 'localhost')) {
    return undefined
  }
  return publicUrl + request.url.replace(/^[^/].*/, '/')
}
