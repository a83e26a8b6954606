import { endOfTurn } from '../lib/end-of-turn.js'
import { isUpstreamError } from '../lib/errors.js'
import type { GrantRef } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import type { Allowances } from './allowances.js'
import { followToBlob, isBlobRedirect } from './blob-redirects.js'
import { type Bodies, SLOW_BODY } from './body.js'
import { type Answer, type Call, type Incoming, type Sink, withoutCredentials } from './call.js'
import type { DefaultAppview } from './default-appview.js'
import { toBrowser, toUpstream, XRPC_HEADERS } from './headers.js'
import type { MethodPolicy } from './method-policy.js'
import { type ChooseAnother, Pds, type PdsParts } from './pds.js'
import { checkStatus } from './status.js'
import type { Tries } from './tries.js'

export interface XrpcParts extends PdsParts {
  sessions: Sessions
  policy: MethodPolicy
  bodies: Bodies
  tries: Tries
  allowances: Allowances
  defaultAppview: DefaultAppview
  privateHosts: readonly string[]
}

/** What a gateway answers when the PDS behind it has gone. */
const NO_PDS_THERE = [404, 410, 502, 503, 504]

const CHANGES_IDENTITY = /^\/xrpc\/com\.atproto\.identity\.(updateHandle|submitPlcOperation)$/i

interface PublicReader {
  publicAppview: string
  address: string
}

/**
 * Whose call it is. A browser, a backend on the internal listener and the plugin each prove that in
 * their own way.
 */
export interface XrpcCaller {
  /**
   * Gives a grant that its session record lists at this moment, or throws the refusal. For a
   * signed-out visitor who may read public data, it gives the AppView to read from and the
   * visitor's address.
   */
  identify(): Promise<GrantRef | PublicReader>
  /** Set for every caller but the operator's own backend. */
  sharesAllowances?: boolean
  /** Names another grant of the same account, if the first turns out to have ended. */
  chooseAnother?: ChooseAnother
}

/**
 * Relays `/xrpc/<nsid>` to the caller's PDS. Every such call, whoever makes it, takes these six
 * steps.
 */
export class XrpcProxy {
  constructor(private readonly parts: XrpcParts) {}

  async call(incoming: Incoming, sink: Sink, caller: XrpcCaller): Promise<void> {
    const { sessions, grants, policy, bodies, allowances, tries } = this.parts
    const { method, url, headers } = incoming

    // 1. The caller: who it is, and where their PDS is.
    const ref = await caller.identify()
    if ('publicAppview' in ref) return this.#readPublicly(incoming, sink, ref)
    const stored = await grants.stored(ref)

    // 2. The policy: whether this app may call that method.
    const { path, query } = policy.check(url, headers['atproto-proxy'], stored.grant.pds)

    // 3. The grant: an access token that should still work.
    const pds = new Pds(this.parts, stored, caller.chooseAnother)
    const spender = {
      account: ref.did,
      server: pds.origin,
      sharesAllowances: caller.sharesAllowances,
    }
    if (pds.needsNonceAfterRefresh) void tries.drawNonce(spender, new Pds(this.parts, stored), sink)
    await pds.refreshIfDue()
    // The refresh may have found that the account has moved.
    spender.server = pds.origin

    // 4. The body: read whole, so that it can be sent again after a challenge.
    const call: Call = { method, path, query, headers: toUpstream(headers, XRPC_HEADERS), spender }
    // The tries check this too. Asking now spares the sender an upload that would go nowhere.
    if (method === 'POST') allowances.check(spender, call)
    const startedAt = Date.now()
    const held = await bodies.read(incoming, spender)
    try {
      // While a slow body arrived, the caller may have signed out or the token may have run out.
      if (Date.now() - startedAt > SLOW_BODY) {
        await sessions.requireListed(pds.grant)
        await pds.refreshIfDue()
      }

      // 5. The tries: each with a new proof, until the PDS gives an answer that is no challenge.
      call.body = held?.body
      const answer = await this.#send(call, pds, sink)

      // Before the reply, so that the caller's next request already shows the change.
      if (method === 'POST' && answer.status === 200 && CHANGES_IDENTITY.test(path)) {
        await grants.noteChanged(pds.grant)
      }

      // 6. The reply: streamed, with allow-listed headers and in a sandbox.
      await endOfTurn()
      await answer.relay(toBrowser(answer.headers, XRPC_HEADERS))
    } finally {
      if (held) await held.release()
    }
  }

  async #send(call: Call, pds: Pds, sink: Sink): Promise<Answer> {
    const { defaultAppview, tries } = this.parts
    try {
      let answer = await defaultAppview.send(call, pds.origin, (one) =>
        tries.untilAnswered(one, pds, sink),
      )
      if (isBlobRedirect(call, answer)) {
        answer = await followToBlob(this.parts, { call, pds: pds.origin, sink }, answer)
      }
      if (NO_PDS_THERE.includes(answer.status)) pds.noteUnreached()
      return checkStatus(answer, pds.origin)
    } catch (error) {
      if (isUpstreamError(error)) pds.noteUnreached()
      throw error
    }
  }

  async #readPublicly(
    { method, url, headers }: Incoming,
    sink: Sink,
    reader: PublicReader,
  ): Promise<void> {
    const origin = reader.publicAppview
    const { path, query } = this.parts.policy.check(url, headers['atproto-proxy'])
    const spender = { account: reader.address, server: origin }
    const call = { method, path, query, headers: toUpstream(headers, XRPC_HEADERS), spender }
    const answer = await this.parts.tries.untilAnswered(call, withoutCredentials(origin), sink)
    await checkStatus(answer, origin).relay(toBrowser(answer.headers, XRPC_HEADERS))
  }
}
