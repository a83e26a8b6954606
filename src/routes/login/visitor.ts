import type { FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import type { Core } from '../../core/core.js'
import { parseReturnTo, withQuery } from '../../http/return-to.js'
import { SECOND, within } from '../../lib/time.js'
import { isAllowed } from '../../sessions/not-signed-in.js'
import { isLive, type Session } from '../../sessions/records.js'
import type { LoginView } from './page.js'

/**
 * What the sign-in page tells a browser about itself: who is signed in, and the way back to the
 * app.
 */
export async function describeVisitor(
  { config, cookies }: Core,
  request: FastifyRequest,
  returnTo: string | undefined,
): Promise<Pick<LoginView, 'handles' | 'backUrl'>> {
  // The page must still appear while the store is away, so a failed or slow read only leaves the
  // session unknown.
  const reading = cookies.peek(request).then((found) => ({ session: found?.session }))
  const known = await within(SECOND, reading, () => undefined).catch(() => undefined)
  const accounts = known?.session?.accounts.filter(isLive) ?? []
  // A browser sends no cookie with another site's form, so the lack of one proves nothing.
  const isCookieWithheld =
    request.method === 'POST' && request.headers['sec-fetch-site'] === 'cross-site'
  return {
    handles: known && !isCookieWithheld ? accounts.map(({ handle }) => handle) : undefined,
    backUrl: wayBack(config, returnTo, known?.session),
  }
}

function wayBack(
  config: Config,
  returnTo: string | undefined,
  session: Session | undefined,
): string | undefined {
  const url = checkedOrHome(config, returnTo)
  // A route of ours that waits for the sign-in must learn that it was given up, or it would send
  // the person straight back to this page.
  if (url.startsWith(`${config.publicUrl}/bff/`)) {
    return withQuery(url, { login_error: 'AccessDenied' })
  }
  if (!config.requireSignIn || new URL(url).origin !== config.publicUrl) return url
  // With REQUIRE_SIGN_IN, the app would send anyone whom it does not let in straight back to this
  // page.
  const active = session?.accounts.find(
    (account) => account.did === session.active && isLive(account),
  )
  return active && isAllowed(config, active.did) ? url : undefined
}

/** A request that failed for another reason may not have had its `return_to` checked. */
function checkedOrHome(config: Config, returnTo: string | undefined): string {
  try {
    return parseReturnTo(config, returnTo)
  } catch {
    return `${config.publicUrl}/`
  }
}
