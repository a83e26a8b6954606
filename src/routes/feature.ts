import type { FastifyInstance } from 'fastify'
import type { Schema } from '../http/schemas.js'

import type { AccountAddition } from '../sessions/accounts.js'

export type Routes = (app: FastifyInstance) => void | Promise<void>

/** Members that a feature adds to the description of a session, with their schemas. */
export interface SessionAddition {
  schemas: Record<string, Schema>
  members(did: string): Promise<object>
}

/** Every place at which an optional part can attach. It uses those that it needs. */
export interface Feature {
  /** Routes at fixed paths, whose bodies are left unread. */
  routes?: Routes
  /** Routes under ROUTE_PREFIX, which take a form or JSON. */
  forms?: Routes
  /** Routes of the internal listener, behind INTERNAL_KEYS. */
  internal?: Routes
  /**
   * For every request that matches no route of ours. The features come in the order of their list.
   */
  rest?: Routes
  /** Whether the feature only carries this address, which the router must then not judge. */
  carries?(url: string): boolean
  /** The reply headers that it relays, which a frontend on another origin may read. */
  relayedHeaders?: string[]
  session?: SessionAddition
  /** So that an account's status and its erasure reach the feature's records. */
  account?: AccountAddition
}
