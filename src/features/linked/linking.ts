import { BffError } from '../../lib/errors.js'
import type { Net } from '../../net/net.js'
import { encodeForm, isOAuthError } from '../../oauth/form.js'
import { Attempts, type AttemptsParts, newChallenge } from '../../sign-in/attempts.js'
import { authorizationCodeIn, type Callback } from '../../sign-in/sign-in.js'
import { type Links, linkId } from './links.js'
import type { LinkAttempt } from './records.js'
import { askWho, readUser, requestTokens } from './tokens.js'

export interface LinkRequest
  extends Pick<LinkAttempt, 'provider' | 'did' | 'session' | 'returnTo'> {
  typedServer?: string
  browser: string
}

interface LinkingParts extends AttemptsParts {
  net: Net
  links: Links
}

/** The authorization code flow that makes a link. */
export class Linking {
  readonly attempts: Attempts<LinkAttempt>

  constructor(private readonly parts: LinkingParts) {
    this.attempts = new Attempts(parts, 'link-attempt')
  }

  async start({ typedServer, browser, ...wish }: LinkRequest): Promise<string> {
    const provider = this.parts.links.provider(wish.provider)
    const { verifier, request } = newChallenge()
    const attempt = { ...wish, ...(await provider.locate(typedServer, wish.did)), verifier }
    const { authorizeUrl, clientId } = await provider.site(attempt)
    await this.attempts.save(browser, request.state, attempt)
    const client = {
      client_id: clientId,
      redirect_uri: provider.redirectUri(attempt.server),
      scope: provider.scope,
    }
    const query = encodeForm({
      response_type: 'code',
      ...client,
      ...request,
      ...provider.parameters,
    })
    return `${authorizeUrl}${authorizeUrl.includes('?') ? '&' : '?'}${query}`
  }

  /** `calledAt` is the address that the browser came back to. */
  async finish(attempt: LinkAttempt, calledAt: string, callback: Callback): Promise<void> {
    const { clock, background } = this.parts
    const { did, session, returnTo, verifier, ...place } = attempt
    const provider = this.parts.links.provider(place.provider)
    const site = await provider.site(place)
    const redirectUri = provider.redirectUri(place.server)
    if (
      calledAt !== redirectUri ||
      (callback.iss?.replace(/\/$/, '') ?? site.issuer) !== site.issuer
    ) {
      throw new BffError('IssuerMismatch', `The answer did not come from ${place.server}`)
    }
    const grant = {
      grant_type: 'authorization_code',
      code: authorizationCodeIn(callback),
      code_verifier: verifier,
      redirect_uri: redirectUri,
    }
    const tokens = await requestTokens(this.parts.net, clock, site, grant, {
      scope: provider.scope,
    }).catch(async (error: unknown) => {
      if (isOAuthError(error, 'invalid_client')) await provider.forget?.(place)
      throw isOAuthError(error, 'invalid_grant', 'bad_verification_code')
        ? new BffError('LoginExpired', error.message)
        : error
    })
    try {
      const user = readUser(provider, await askWho(this.parts.net, site, tokens.accessToken))
      // The time is a version above any of the link that this replaces, so no late refresh of that
      // one can overwrite it.
      await this.parts.links.save(did, {
        ...place,
        ...tokens,
        ...user,
        id: linkId(did, place.provider),
        version: clock.now(),
        lastUsedAt: clock.now(),
      })
    } catch (error) {
      // Revoking could take a standing link of the same person with it.
      const { links } = this.parts
      const standing = await links.find(did, place.provider)
      if (!standing || links.canRevokeAlone(tokens, standing)) {
        background.run(links.revoke({ ...place, ...tokens }))
      }
      throw error
    }
  }
}
