import type { FastifyRequest } from 'fastify'
import type { Config } from '../config/config.js'
import { isSupportedDid } from '../identity/identifier.js'
import { BffError } from '../lib/errors.js'
import { checkAllowed } from '../sessions/not-signed-in.js'
import { namedAccount } from './credentials.js'

/** The DID that a backend names in `Bff-Account`. The internal listener has checked its key. */
export function accountActedFor(config: Config, request: FastifyRequest): string {
  const did = checkedDid(namedAccount(request) ?? '', 'The Bff-Account header')
  checkAllowed(config, did)
  return did
}

export function checkedDid(did: string, where: string): string {
  if (isSupportedDid(did)) return did
  throw new BffError('InvalidRequest', `${where} must name an account by its DID`)
}
