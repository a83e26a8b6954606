import type { FastifyReply, FastifyRequest } from 'fastify'
import type { Core } from '../../core/core.js'
import { isPrefetch, refusePrefetch, sendTo, wantsJson } from '../../http/navigation.js'
import { parseReturnTo, withLoginError, withQuery } from '../../http/return-to.js'
import { parseIdentifier } from '../../identity/identifier.js'
import { BffError, isError } from '../../lib/errors.js'
import type { Authorized, GrantRef } from '../../sessions/records.js'
import { isLive } from '../../sessions/records.js'
import type { Attempt } from '../../sign-in/records.js'
import { optionalScopeIn } from '../../sign-in/sign-in.js'
import { signInAddress } from '../pages/failure-page.js'
import { sendBackgroundPage } from './background-page.js'
import type { Parameters } from './parameters.js'

/**
 * `/login?background=true`. A GET only shows our page, because the provider's screen cannot say
 * what is being asked.
 */
export async function askForBackground(
  core: Core,
  request: FastifyRequest,
  reply: FastifyReply,
  given: Parameters,
): Promise<FastifyReply> {
  const { config, callers, cookies, signIn, loginLimit } = core
  if (config.backgroundLife === 0)
    throw new BffError('InvalidRequest', 'background=true needs BACKGROUND_DAYS')
  if (given.code_challenge) throw notForNativeApps()
  const returnTo = parseReturnTo(config, given.return_to)
  const isPost = request.method === 'POST'

  const did = await didNamed(core, request, given.did || given.identifier)
  const caller = await callers
    .admit(request, reply, isPost ? 'own' : 'app', { did })
    .catch((error: unknown) => {
      if (wantsJson(request) || !isError(error, 'AuthenticationRequired', 'SessionEnded'))
        throw error
    })
  if (!caller) return reply.redirect(signInFirst(core, { ...given, did }), 303)
  const { session, account, grant } = caller
  if (session.isNative) throw notForNativeApps()

  if (!isPost) {
    const extraScope = optionalScopeIn(config, given.scope)
    const fields = {
      background: 'true',
      did: account.did,
      scope: extraScope.join(' '),
      return_to: returnTo,
      ui_locales: given.ui_locales,
    }
    const until = core.clock.now() + config.backgroundLife
    return sendBackgroundPage(config, reply, {
      grant,
      until,
      fields,
      declineUrl: withLoginError(returnTo, 'AccessDenied'),
    })
  }
  if (isPrefetch(request)) return refusePrefetch(reply)
  loginLimit.chargeAddress(request)
  const url = await signIn.start({
    identifier: { kind: 'did', did: account.did },
    returnTo,
    session,
    scope: given.scope,
    uiLocales: given.ui_locales,
    isBackground: true,
    browser: cookies.bindBrowser(request, reply),
    requestId: request.id,
  })
  return sendTo(request, reply, url)
}

/** Stores the grant that a callback has obtained. The caller revokes it if this throws. */
export async function keepForBackground(
  core: Core,
  request: FastifyRequest,
  attempt: Attempt,
  authorized: Authorized,
): Promise<void> {
  const { backgroundGrants, grantEnder, accounts } = core
  if (!authorized.refreshToken) {
    throw new BffError(
      'UnsupportedServer',
      `${authorized.issuer} gave no refresh token, which work in the background needs`,
    )
  }
  await requireSignedIn(core, request, authorized.did)
  const userAgent = request.headers['user-agent'] ?? ''
  const ref: GrantRef = await backgroundGrants.save(authorized, {
    userAgent,
    extraScope: attempt.extraScope,
  })
  try {
    // A sign-out everywhere, a block or an erasure may have passed by before the grant was there to
    // be found.
    await accounts.confirmUnblocked(ref.did)
    await requireSignedIn(core, request, ref.did)
  } catch (error) {
    // With this reason no note stays, which after an erasure would name the account again.
    await grantEnder.endGrant(ref, 'signed_out')
    throw error
  }
}

async function requireSignedIn(
  { cookies }: Core,
  request: FastifyRequest,
  did: string,
): Promise<void> {
  const found = await cookies.peek(request)
  if (found?.session.accounts.some((account) => account.did === did && isLive(account))) return
  throw new BffError('AccountMismatch', 'The account that allowed this is no longer signed in here')
}

/**
 * The DID of the account that `name` stands for. A handle that this browser does not hold stays a
 * handle, and comes back here as `did` once it has signed in.
 */
async function didNamed(
  { cookies }: Core,
  request: FastifyRequest,
  name?: string,
): Promise<string | undefined> {
  if (!name) return undefined
  if (name.startsWith('did:')) return name
  const identifier = parseIdentifier(name)
  if (identifier.kind === 'did') return identifier.did
  if (identifier.kind !== 'handle') {
    throw new BffError('InvalidRequest', 'background=true takes an account by its handle or DID')
  }
  const accounts = (await cookies.peek(request))?.session.accounts ?? []
  return accounts.find(({ handle }) => handle === identifier.handle)?.did ?? identifier.handle
}

/** The sign-in page, which then leads back here. */
function signInFirst({ config }: Core, given: Parameters): string {
  const { did, scope, return_to, login_error, ui_locales } = given
  const here = withQuery(`${config.publicUrl}${config.routePrefix}/login`, {
    background: 'true',
    did,
    scope,
    return_to,
    ui_locales,
  })
  return withQuery(signInAddress(config, here, login_error), {
    identifier: did,
    add: 'true',
    ui_locales,
  })
}

function notForNativeApps(): BffError {
  return new BffError('InvalidRequest', 'background=true needs a browser that is signed in')
}
