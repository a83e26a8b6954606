import type { Config } from '../config/config.js'
import { isSupportedDid } from '../identity/identifier.js'
import { BffError, isError } from '../lib/errors.js'
import type { Incoming, Sink } from '../proxy/call.js'
import type { XrpcCaller, XrpcProxy } from '../proxy/xrpc.js'
import { failIfUnreadable } from '../sessions/accounts.js'
import { type BackgroundGrants, noBackgroundGrant } from '../sessions/background-grants.js'
import type { Blocks } from '../sessions/blocks.js'
import { checkAllowed } from '../sessions/not-signed-in.js'
import { type GrantRef, grantRef } from '../sessions/records.js'
import { UnreadableError } from '../store/tables.js'
import type { GrantChooser } from './grant-chooser.js'

/**
 * Whom a backend acts for, and whether under their background grant or that of one of their
 * devices.
 */
export interface ActingFor {
  did: string
  isBackground: boolean
}

interface BackendsParts {
  config: Config
  blocks: Blocks
  backgroundGrants: BackgroundGrants
  grantChooser: GrantChooser
  xrpc: XrpcProxy
}

/**
 * What the headers of a request to the internal listener ask for. That listener has checked its
 * key.
 */
export function actingFor({ headers }: Pick<Incoming, 'headers'>): ActingFor {
  const did = checkedDid(headers['bff-account']?.toString() ?? '', 'The Bff-Account header')
  const grant = headers['bff-grant']
  // A misspelling must not fall back to a browser's grant.
  if (grant !== undefined && grant !== 'background') {
    throw new BffError('InvalidRequest', 'The Bff-Grant header can only be "background"')
  }
  return { did, isBackground: grant !== undefined }
}

export function checkedDid(did: string, where: string): string {
  if (typeof did === 'string' && isSupportedDid(did)) return did
  throw new BffError('InvalidRequest', `${where} must name an account by its DID`)
}

/**
 * Admits the operator's own backend to an account. Its calls are no use of a session, and extend
 * nothing.
 */
export class Backends {
  constructor(private readonly parts: BackendsParts) {}

  /** For what needs no grant, as a linked API does not. */
  async admit(did: string): Promise<void> {
    checkAllowed(this.parts.config, did)
    await this.parts.blocks.check(did)
  }

  async callXrpc(incoming: Incoming, sink: Sink, { did, isBackground }: ActingFor): Promise<void> {
    const { config, blocks, xrpc } = this.parts
    checkAllowed(config, did)
    try {
      await xrpc.call(
        incoming,
        sink,
        isBackground ? this.#inBackground(did) : this.#anyDevice(did, sink),
      )
    } catch (error) {
      if (isBackground && error instanceof UnreadableError) failIfUnreadable(error)
      // A block has ended every grant, so a call that finds one need not read it.
      if (isError(error, 'AuthenticationRequired', 'SessionEnded')) await blocks.check(did)
      throw error
    }
  }

  async #backgroundGrant(did: string): Promise<GrantRef> {
    const { config, backgroundGrants } = this.parts
    if (config.backgroundLife === 0)
      throw noBackgroundGrant(did, 'has no background grant while BACKGROUND_DAYS is 0')
    const found = await backgroundGrants.find(did)
    if (!found) throw noBackgroundGrant(did)
    return grantRef(found.session, found.account)
  }

  #inBackground(did: string): XrpcCaller {
    return {
      identify: () => this.#backgroundGrant(did),
      // The person may have allowed it anew during the call, which replaces the grant.
      chooseAnother: async (tried): Promise<GrantRef | undefined> => {
        const current = await this.#backgroundGrant(did)
        return tried.has(current.id) ? undefined : current
      },
    }
  }

  #anyDevice(did: string, sink: Sink): XrpcCaller {
    const { grantChooser } = this.parts
    return {
      identify: () => grantChooser.best(did),
      async chooseAnother(tried): Promise<GrantRef> {
        if (sink.stream.destroyed) throw new BffError('InvalidRequest', 'The caller has left')
        return grantChooser.bestExcept(did, tried)
      },
    }
  }
}
