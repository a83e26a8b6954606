import { webDidToDocumentUrl } from '@atcute/identity'
import { isHandle } from '@atcute/lexicons/syntax'
import * as v from 'valibot'
import { BffError, isError } from '../lib/errors.js'
import { readJson, unexpectedStatus } from '../net/json.js'
import type { Net } from '../net/net.js'
import { type HandleOptions, isNoSuchSite, resolveHandle } from './handles.js'
import { isResolvableHandle } from './identifier.js'

export const INVALID_HANDLE = 'handle.invalid'

export interface Identity {
  did: string
  pds: string
  /**
   * What the DID document says. It counts only if the handle points back:
   * https://atproto.com/specs/handle#handle-resolution
   */
  claimedHandle?: string
}

/** The directory says that no server holds the account. That is an answer, and no outage. */
export class AccountGoneError extends BffError {}

const DidDocument = v.object({
  id: v.string(),
  alsoKnownAs: v.nullish(v.array(v.string()), []),
  service: v.nullish(
    v.array(v.object({ id: v.string(), type: v.unknown(), serviceEndpoint: v.unknown() })),
    [],
  ),
})

/**
 * Nothing is cached: every answer here decides who someone is, and is needed only at sign-in and
 * refresh.
 */
export class Identities {
  constructor(
    private readonly net: Net,
    private readonly options: HandleOptions & { plcUrl: string },
  ) {}

  async byHandle(handle: string): Promise<Identity> {
    const did = await resolveHandle(this.net, this.options, handle)
    if (!did) throw new BffError('AccountNotFound', `No account has the handle ${handle}`)
    const identity = await this.byDid(did)
    if (identity.claimedHandle === handle) return identity
    throw new BffError(
      'AccountNotFound',
      `${handle} points at ${did}, but that account does not claim the handle`,
    )
  }

  async byDid(did: string): Promise<Identity> {
    const isPlc = did.startsWith('did:plc:')
    const url = isPlc
      ? `${this.options.plcUrl}/${did}`
      : webDidToDocumentUrl(did as `did:web:${string}`).href
    const reply = await this.net
      .request(url, { headers: { accept: 'application/did+ld+json, application/json' } })
      .catch((error: unknown) => {
        // The directory's name is the operator's setting, so failing to find it says nothing about
        // an account.
        throw !isPlc && isNoSuchSite(error)
          ? new BffError('AccountNotFound', `No site serves ${did}`)
          : error
      })
    if (reply.status === 404 || reply.status === 410) {
      throw new AccountGoneError('AccountNotFound', `${did} does not exist`)
    }
    if (reply.status !== 200) throw unexpectedStatus(reply)
    const document = readJson(reply, DidDocument)
    if (document.id !== did) {
      throw new BffError('AccountNotFound', `${reply.url} describes another DID`)
    }
    const names = document.alsoKnownAs.flatMap((name) =>
      name.startsWith('at://') ? name.slice(5) : [],
    )
    return { did, pds: pdsOf(document), claimedHandle: names.find(isHandle)?.toLowerCase() }
  }

  /**
   * The claimed handle if it points back at the DID, and otherwise `handle.invalid`. Throws if an
   * outage leaves that open.
   */
  async verifiedHandle({
    did,
    claimedHandle,
  }: Pick<Identity, 'did' | 'claimedHandle'>): Promise<string> {
    if (!claimedHandle || !isResolvableHandle(claimedHandle)) return INVALID_HANDLE
    try {
      return (await resolveHandle(this.net, this.options, claimedHandle)) === did
        ? claimedHandle
        : INVALID_HANDLE
    } catch (error) {
      if (isError(error, 'AccountNotFound')) return INVALID_HANDLE
      throw error
    }
  }
}

function pdsOf({ id, service }: v.InferOutput<typeof DidDocument>): string {
  const endpoint = service.find(
    (entry) =>
      ['#atproto_pds', `${id}#atproto_pds`].includes(entry.id) &&
      entry.type === 'AtprotoPersonalDataServer',
  )?.serviceEndpoint
  const url = typeof endpoint === 'string' ? URL.parse(endpoint) : null
  // No host name is this long, and the address goes into every identity.
  if (url && url.href === `${url.origin}/` && url.hostname.length <= 253) return url.origin
  throw new AccountGoneError('UnsupportedServer', `The DID document of ${id} names no valid PDS`)
}
