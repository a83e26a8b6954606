import { checkedDid } from '../../callers/backends.js'
import type { Core } from '../../core/core.js'
import { BffError } from '../../lib/errors.js'
import { fetchThrough } from './fetch.js'
import type { Backend, BackendAccount } from './types.js'

/** Acts for accounts and manages them, with no listener in between. */
export function backendOf({ accounts, backends }: Core): Backend {
  const checked = (did: string): BackendAccount['did'] =>
    checkedDid(did, 'The argument') as BackendAccount['did']
  return {
    account(given, { background = false } = {}): BackendAccount {
      const did = checked(given)
      const fetch: BackendAccount['fetch'] = (path, init) =>
        fetchThrough(path, init, (incoming, sink) =>
          backends.callXrpc(incoming, sink, { did, isBackground: background }),
        ).catch(asResponse)
      return { did, fetch, fetchHandler: fetch, handle: fetch }
    },
    status: async (did) => accounts.status(checked(did)),
    signOut: async (did) => accounts.signOut(checked(did)),
    block: async (did) => accounts.block(checked(did)),
    unblock: async (did) => accounts.unblock(checked(did)),
    erase: async (did) => accounts.erase(checked(did)),
  }
}

/**
 * A refusal comes as the reply that the internal listener would give, so that one job's code serves
 * with both.
 */
function asResponse(error: unknown): Response {
  if (!(error instanceof BffError)) throw error
  const headers = new Headers({ 'bff-error': error.name })
  if (error.retryAfter) headers.set('retry-after', String(error.retryAfter))
  return Response.json(error.toBody(), { status: error.statusCode, headers })
}
