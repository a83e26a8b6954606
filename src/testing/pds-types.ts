// The little that is used of the two optional packages. Their own types would make the build need
// them.
import type { RequestListener } from 'node:http'

interface TokenQuery {
  selectAll(): TokenQuery
  where(column: string, operator: string, value: string): TokenQuery
  execute(): Promise<{ tokenId: string }[]>
}

export interface Pds {
  app: RequestListener
  ctx: {
    sequencer: { start(): Promise<void> }
    accountManager: {
      db: { db: { selectFrom(table: 'token'): TokenQuery } }
      updateHandle(did: string, handle: string): Promise<void>
    }
    oauthProvider: {
      tokenManager: { tokenMaxAge: number; deleteToken(id: string): Promise<void> }
      clientManager: { jwks: { delStored(url: string): Promise<void> } }
    }
  }
}

export interface PdsPackage {
  PDS: { fromEnv(settings: Record<string, unknown>): Promise<Pds> }
}

export interface Directory {
  validateAndAddOp(did: string, operation: unknown): Promise<void>
}

export interface PlcPackage {
  Database: { mock(): Directory }
  PlcServer: { create(options: { db: Directory }): { app: RequestListener } }
}
