import { isDeepStrictEqual } from 'node:util'
import type { Config } from '../config/config.js'
import { notGranted } from '../config/scopes.js'
import type { Identifier } from '../identity/identifier.js'
import type { Identities } from '../identity/identities.js'
import { BffError, isError, quote } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import type { Binding, OAuthClient } from '../oauth/client.js'
import { endpointsOf, NONCE_FRESH_FOR } from '../oauth/client.js'
import type { AuthServer, Discovery } from '../oauth/discovery.js'
import { isOAuthError, OAuthError } from '../oauth/form.js'
import { scopeWith } from '../oauth/metadata.js'
import type { GrantEnder } from '../sessions/grant-ender.js'
import { fromTokens } from '../sessions/grants.js'
import { checkAllowed } from '../sessions/not-signed-in.js'
import type { Authorized, Session } from '../sessions/records.js'
import { accountsKept } from '../sessions/sessions.js'
import { Attempts, type AttemptsParts, browserTag, newChallenge } from './attempts.js'
import { locate } from './locate.js'
import { isDeclined, isDispensable, mayBlamePrompt } from './prompts.js'
import type { Attempt } from './records.js'
import { reducedLocales } from './ui-locales.js'
import { beginVerification } from './verification.js'

export interface SignInRequest {
  /** Without one, the sign-in starts at DEFAULT_SERVICE. */
  identifier?: Identifier
  returnTo: string
  prompt?: string
  /** The value of the cookie that ties attempts to a browser. */
  browser: string
  /** What the browser holds now. */
  session?: Session
  add?: boolean
  /** Optional scopes to ask for, space-separated. */
  scope?: string
  /** The languages asked for, space-separated. */
  uiLocales?: string
  appChallenge?: string
  isBackground?: boolean
  /** For the log. */
  requestId: string
}

export interface Callback {
  state?: string
  iss?: string
  code?: string
  error?: string
  error_description?: string
}

interface SignInParts extends AttemptsParts {
  config: Config
  identities: Identities
  discovery: Discovery
  oauth: OAuthClient
  grantEnder: GrantEnder
  log: Log
}

/** The part of an attempt that says what is asked for, whichever request carries it. */
type Wish = Omit<Attempt, keyof Binding | 'verifier' | 'startedAt'>

/** The code in a callback, or the error that came instead. */
export function authorizationCodeIn({ code, error, error_description }: Callback): string {
  if (code && !error) return code
  const said = quote([error ?? 'nothing', error_description].filter(Boolean).join(': '))
  throw new BffError(
    isDeclined(error) ? 'AccessDenied' : 'UpstreamFailure',
    `The server answered ${said}`,
  )
}

/** The values in `scope` that go beyond SCOPE. Throws if one is not in OPTIONAL_SCOPE. */
export function optionalScopeIn(config: Config, scope = ''): string[] {
  const wanted = scope.split(' ').filter((value) => value && !config.scope.includes(value))
  const undeclared = wanted.find((value) => !config.optionalScope.includes(value))
  if (!undeclared) return wanted
  throw new BffError('InvalidRequest', `The scope ${quote(undeclared)} is not in OPTIONAL_SCOPE`)
}

export class SignIn {
  readonly attempts: Attempts<Attempt>

  constructor(private readonly parts: SignInParts) {
    this.attempts = new Attempts(parts, 'attempt')
  }

  /** Gives the address at the authorization server where the browser goes next. */
  async start(request: SignInRequest): Promise<string> {
    const { identifier, returnTo, prompt, browser, session, add, appChallenge, isBackground } =
      request
    const { config, discovery, log } = this.parts
    const wanted = optionalScopeIn(config, request.scope)
    const { origin, identity, hint } = await locate(this.parts, identifier, session)
    const { did, pds, claimedHandle: handle } = identity ?? {}
    log.info(
      { id: request.requestId, did, server: origin, browser: browserTag(browser) },
      'sign_in_started',
    )
    // These two checks are made again at the callback. Making them now spares the person a consent
    // screen that leads nowhere.
    if (did) checkAllowed(config, did)
    const kept = did ? accountsKept(session, did, add) : []
    const held = session?.accounts.find((account) => account.did === did)?.extraScope ?? []
    const extraScope = config.optionalScope.filter(
      (value) => wanted.includes(value) || held.includes(value),
    )

    const joins = add || kept.length > 0 ? session?.id : undefined
    const wish = {
      returnTo,
      did,
      pds,
      handle,
      add,
      joins,
      extraScope,
      appChallenge,
      isBackground,
      hint,
      uiLocales: reducedLocales(request.uiLocales),
    }
    // A server may approve a known client with no screen, and any app on a phone can pose as the
    // operator's. So a native sign-in always asks:
    // https://www.rfc-editor.org/rfc/rfc8252#section-8.6
    const asked = appChallenge || isBackground ? 'consent' : prompt

    // To save two round trips, the request goes to the server that we last saw there, while its
    // metadata is fetched afresh. Only if that has changed is the request made again.
    const lastSeen = discovery.lastSeenAt(origin)
    const early = lastSeen && this.#pushWithPrompt(lastSeen, browser, wish, asked)
    early?.catch(() => {})
    const server = await (identity ? discovery.forPds(origin) : discovery.forAddress(origin))
    return early && isDeepStrictEqual(server, lastSeen)
      ? early
      : this.#pushWithPrompt(server, browser, wish, asked)
  }

  async #pushWithPrompt(
    server: AuthServer,
    browser: string,
    wish: Wish,
    asked: string | undefined,
  ): Promise<string> {
    const isUnlisted = server.prompt_values_supported?.includes(asked ?? '') === false
    if (!asked || (isUnlisted && isDispensable(asked, wish)))
      return this.#push(server, browser, wish)
    try {
      return await this.#push(server, browser, { ...wish, prompt: asked })
    } catch (error) {
      if (!isError(error, 'UpstreamFailure')) throw error
      const code = (error instanceof OAuthError && error.code) || ''
      if (asked === 'none' && isDeclined(code)) throw new BffError('AccessDenied', error.message)
      if (!mayBlamePrompt(code, error.message)) throw error
      // Servers word this refusal in many ways. If the same request passes without the prompt, the
      // prompt was the cause.
      const url = await this.#push(server, browser, wish)
      if (isDispensable(asked, wish)) return url
      throw new BffError('UnsupportedServer', `${server.issuer} does not support prompt=${asked}`)
    }
  }

  /**
   * If the callback says that the server could not show the screen asked for, starts again with no
   * prompt and gives the new address. Bluesky's server answers `select_account` so whenever it
   * remembers no account in that browser.
   */
  async restart(
    attempt: Attempt,
    callback: Callback,
    browser: string,
  ): Promise<string | undefined> {
    const { iss, error, error_description: description = '' } = callback
    if (iss !== attempt.issuer || !error || !isDispensable(attempt.prompt, attempt))
      return undefined
    if (!mayBlamePrompt(error, description)) return undefined
    return this.#push(await this.parts.discovery.forIssuer(iss), browser, {
      ...attempt,
      prompt: undefined,
    })
  }

  async finish(attempt: Attempt, callback: Callback): Promise<Authorized> {
    const { oauth, clock } = this.parts
    const { issuer, clientId, kid, dpopKey } = attempt
    // `iss` is checked even when the callback reports an error:
    // https://www.rfc-editor.org/rfc/rfc9207#section-2.4
    if (callback.iss !== issuer) {
      throw new BffError('IssuerMismatch', `The answer did not come from ${issuer}`)
    }
    const nonce = clock.now() - attempt.startedAt < NONCE_FRESH_FOR ? attempt.nonce : undefined
    const code = authorizationCodeIn(callback)
    const verify = beginVerification(this.parts, attempt)
    const tokens = await oauth
      .exchange(attempt, code, attempt.verifier, nonce)
      .catch((error: unknown) => {
        throw isOAuthError(error, 'invalid_grant')
          ? new BffError('LoginExpired', error.message)
          : error
      })
    const missing = notGranted(scopeWith(this.parts.config, attempt.extraScope ?? []), tokens.scope)
    if (missing.length > 0) {
      this.parts.log.warn({ issuer, missing }, 'the grant lacks scopes that were asked for')
    }
    const unverified = {
      issuer,
      clientId,
      kid,
      dpopKey,
      ...fromTokens(tokens, clock.now()),
      refreshToken: tokens.refresh_token ?? undefined,
      did: tokens.sub,
      version: 1,
    }
    try {
      const found = await verify(tokens.sub)
      checkAllowed(this.parts.config, tokens.sub)
      return { ...unverified, ...found }
    } catch (error) {
      this.parts.grantEnder.revokeLater(unverified)
      throw error
    }
  }

  async #push(server: AuthServer, browser: string, wish: Wish): Promise<string> {
    const { config, oauth, clock } = this.parts
    const { verifier, request } = newChallenge()
    const scope = scopeWith(config, wish.extraScope ?? [])
    const form = {
      ...request,
      scope,
      login_hint: wish.hint,
      prompt: wish.prompt,
      ui_locales: wish.uiLocales,
    }
    const { binding, url, nonce } = await oauth.push(server, form)
    const attempt = {
      ...wish,
      ...binding,
      verifier,
      startedAt: clock.now(),
      nonce,
      endpoints: endpointsOf(server),
    }
    await this.attempts.save(browser, request.state, attempt)
    return url
  }
}
