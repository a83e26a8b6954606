import type { FastifyReply, FastifyRequest } from 'fastify'
import type { VouchedCaller } from '../../callers/callers.js'
import type { OidcClient } from '../../config/oidc.js'
import { textsOf } from '../../http/navigation.js'

import { withQuery } from '../../http/return-to.js'
import { BffError, isError } from '../../lib/errors.js'
import { randomId, sha256 } from '../../lib/ids.js'
import { MINUTE } from '../../lib/time.js'
import { sendBadClientPage, signInAddress } from '../../routes/pages/failure-page.js'
import { SessionEndedError, skipEnded } from '../../sessions/not-signed-in.js'
import { describeFailure, ProtocolError, parametersOf, withParameters } from './messages.js'
import type { Provider, Wish } from './provider.js'
import { checkReturnAddress, type ReturnAddress, readReturnAddress, readWish } from './wishes.js'

const WISH_LIFE = 30 * MINUTE
const CODE_LIFE = MINUTE

/**
 * The browser's part of a sign-in:
 * https://openid.net/specs/openid-connect-core-1_0.html#AuthorizationEndpoint
 */
export class Authorization {
  constructor(private readonly provider: Provider) {}

  async authorize(request: FastifyRequest, reply: FastifyReply): Promise<FastifyReply> {
    const parameters = await parametersOf(request)
    let address: ReturnAddress
    try {
      address = readReturnAddress(this.provider, parameters)
    } catch (error) {
      return sendBadClientPage(this.provider.core.config, reply, (error as Error).message)
    }
    return this.#redirect(reply, address, async () => {
      const wish = await readWish(this.provider, parameters, address)
      // Another site's POST has no cookie, but the GET that it is sent on to has.
      if (request.method === 'POST') return this.#keep(wish)
      return (await this.#answer(reply, wish)) ?? this.#signInPage(wish, await this.#keep(wish))
    })
  }

  /**
   * Goes on with a request that was kept. It stays until it expires, so that Back and a reload
   * work.
   */
  async resume(request: FastifyRequest, reply: FastifyReply, id: string): Promise<FastifyReply> {
    const wish = await this.provider.wishes.get(sha256(id)).catch(skipEnded)
    if (!wish)
      throw new BffError(
        'LoginExpired',
        'This sign-in has expired; start again at the site that sent you here',
      )
    // The settings may have changed since.
    checkReturnAddress(this.provider, wish)
    const here = this.#resumeAddress(id)
    const failure = textsOf(request).login_error?.slice(0, 64)
    return this.#redirect(reply, wish, async () => {
      if (failure === 'AccessDenied')
        throw new ProtocolError('access_denied', 'The sign-in was cancelled')
      if (failure && !wish.isSilent) return this.#signInPage(wish, here, failure)
      return (await this.#answer(reply, wish)) ?? this.#signInPage(wish, here)
    })
  }

  /**
   * Sends the browser to the address that `decide` gives, or to the client with the error that it
   * throws.
   */
  async #redirect(
    reply: FastifyReply,
    address: ReturnAddress,
    decide: () => Promise<string>,
  ): Promise<FastifyReply> {
    const location = await decide().catch((thrown: unknown) =>
      this.#toClient(address, describeFailure(reply.request, thrown)),
    )
    return reply.header('referrer-policy', 'no-referrer').redirect(location, 303)
  }

  /** The client's address with a code, or undefined if the person must sign in first. */
  async #answer(reply: FastifyReply, wish: Wish): Promise<string | undefined> {
    const { provider } = this
    const caller = await this.#callerFor(reply, wish)
    if (!caller || caller.account.createdAt < wish.signedInSince) {
      if (wish.isSilent) throw new ProtocolError('login_required', 'The person must sign in')
      return undefined
    }
    const { ref, account } = caller
    if ((wish.expectedDid ?? ref.did) !== ref.did)
      throw new ProtocolError('login_required', 'Another account is signed in')
    await provider.checkAccount(provider.client(wish.clientId) as OidcClient, ref.did)

    const code = randomId()
    const { clientId, redirectUri, scopes, nonce, challenge } = wish
    const record = {
      clientId,
      redirectUri,
      scopes,
      nonce,
      challenge,
      grant: ref,
      signedInAt: account.createdAt,
    }
    await provider.codes.put(sha256(code), record, CODE_LIFE)
    return this.#toClient(wish, { code })
  }

  async #callerFor(reply: FastifyReply, wish: Wish): Promise<VouchedCaller | undefined> {
    try {
      return await this.provider.core.callers.admit(reply.request, reply, 'browser')
    } catch (error) {
      const isBlocked = error instanceof SessionEndedError && error.reason === 'blocked'
      if (isBlocked || isError(error, 'AccountDenied')) {
        // A request for a new sign-in lets the person choose another account.
        if (wish.asksForSignIn) return undefined
        throw new ProtocolError(
          'access_denied',
          'The account that is signed in may not use this app',
        )
      }
      return isError(error, 'CrossOriginRequest') ? undefined : skipEnded(error)
    }
  }

  /**
   * Stores the request, which would not fit in `return_to`, and gives the address at which it goes
   * on.
   */
  async #keep(wish: Wish): Promise<string> {
    const id = randomId()

    await this.provider.wishes.put(sha256(id), wish, WISH_LIFE)
    return this.#resumeAddress(id)
  }

  #resumeAddress(id: string): string {
    return `${this.provider.issuer}/resume/${id}`
  }

  #signInPage(wish: Wish, returnTo: string, failure?: string): string {
    const page = signInAddress(this.provider.core.config, returnTo, failure)
    return withQuery(page, { add: 'true', identifier: wish.loginHint, ui_locales: wish.uiLocales })
  }

  /**
   * `iss` keeps a client from taking our answer for another provider's:
   * https://www.rfc-editor.org/rfc/rfc9207#section-2
   */
  #toClient({ redirectUri, state }: ReturnAddress, answer: Record<string, string>): string {
    return withParameters(redirectUri, { ...answer, state, iss: this.provider.issuer })
  }
}
