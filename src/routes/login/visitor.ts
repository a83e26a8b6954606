import type { FastifyRequest } from 'fastify'
import type { Config } from '../../config/config.js'
import { needsSignIn } from '../../config/public-paths.js'
import type { Core } from '../../core/core.js'
import { parseReturnTo, withQuery } from '../../http/return-to.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import { SECOND, within } from '../../lib/time.js'
import { isAllowed, listEnded, SessionEndedError } from '../../sessions/not-signed-in.js'
import { type Account, grantRef, isLive, type Session } from '../../sessions/records.js'

/** What the sign-in page tells a browser about itself. */
export interface Visitor {
  /** The handles that this browser is signed in as, or undefined if that cannot be told. */
  handles?: string[]
  /** The accounts whose sessions ended unasked, and which may sign in again. */
  ended: Pick<Account, 'did' | 'handle'>[]
  /** The session still names an account that was signed out on purpose. */
  hasSignedOut: boolean
  /** By DID, for the field: people and their password managers know an account by its handle. */
  handleOf: ReadonlyMap<string, string>
  /** Where a person who does not want to sign in can go, if anywhere. */
  backUrl?: string
}

export const NOBODY: Visitor = { handles: [], ended: [], hasSignedOut: false, handleOf: new Map() }

export async function describeVisitor(
  core: Core,
  request: FastifyRequest,
  returnTo: string | undefined,
): Promise<Visitor> {
  const { config, cookies } = core
  // The page must still appear while the store is away, so a failed or slow read only leaves the
  // session unknown.
  const reading = cookies.peek(request).then((found) => ({ session: found?.session }))
  const known = await within(SECOND, reading, () => undefined).catch(() => undefined)
  // A browser sends no cookie with another site's form, so the lack of one proves nothing.
  const isCookieWithheld =
    request.method === 'POST' && request.headers['sec-fetch-site'] === 'cross-site'
  const session = known?.session
  if (!session) {
    const handles = known && !isCookieWithheld ? [] : undefined
    return { ...NOBODY, handles, backUrl: wayBack(config, returnTo) }
  }

  const refusal = await refusalOfActive(core, session)
  const live = session.accounts.filter(isLive).filter(({ did }) => did !== refusal?.account.did)
  const noted = listEnded(session) ?? []
  const ended = [...(refusal ? [{ ...refusal.account, reason: refusal.reason }] : []), ...noted]
  const named = [...live, ...ended].filter(({ handle }) => handle !== INVALID_HANDLE)
  return {
    handles: live.map(({ handle }) => handle),
    ended: ended
      .filter(({ did, reason }) => reason !== 'blocked' && isAllowed(config, did))
      .sort((a, b) => Number(b.did === session.active) - Number(a.did === session.active)),
    hasSignedOut: session.accounts.some((account) => account.ended === 'signed_out'),
    handleOf: new Map(named.map(({ did, handle }) => [did, handle])),
    backUrl: wayBack(config, returnTo, live.find(({ did }) => did === session.active)?.did),
  }
}

/** The record still lists a grant that is refused but kept, though the gate does not let it in. */
async function refusalOfActive(
  { callers }: Core,
  session: Session,
): Promise<SessionEndedError | undefined> {
  const active = session.accounts.filter(isLive).find(({ did }) => did === session.active)
  if (!active) return undefined
  const judging = callers.standing(grantRef(session, active)).then(
    () => undefined,
    (error: unknown) => (error instanceof SessionEndedError ? error : undefined),
  )
  return within(SECOND, judging, () => undefined)
}

function wayBack(
  config: Config,
  returnTo: string | undefined,
  active?: string,
): string | undefined {
  const url = new URL(checkedOrHome(config, returnTo))
  // A route of ours that waits for the sign-in must learn that it was given up, or it would send
  // the person straight back to this page.
  if (url.href.startsWith(`${config.publicUrl}/bff/`)) {
    return withQuery(url.href, { login_error: 'AccessDenied' })
  }
  if (url.origin !== config.publicUrl || !needsSignIn(config, url.pathname)) return url.href
  // With REQUIRE_SIGN_IN, the app would send anyone whom it does not let in straight back to this
  // page.
  return active && isAllowed(config, active) ? url.href : undefined
}

/** A request that failed for another reason may not have had its `return_to` checked. */
function checkedOrHome(config: Config, returnTo: string | undefined): string {
  try {
    return parseReturnTo(config, returnTo)
  } catch {
    return `${config.publicUrl}/`
  }
}
