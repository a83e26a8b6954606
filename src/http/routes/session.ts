import type { FastifyInstance } from 'fastify'
import { isError } from '../../errors.js'
import type { Grant } from '../../sessions/records.js'
import { PATIENCE } from '../../sessions/refresher.js'
import { pointerTo } from '../../sessions/sessions.js'
import { within } from '../../time.js'
import type { Caller } from '../callers.js'
import { checkOrigin } from '../cross-origin.js'
import { object, text } from '../schemas.js'
import type { Services } from '../services.js'

const response = {
  200: object({
    did: text('The account'),
    handle: text('handle.invalid when it cannot be verified'),
    pds: text("The origin of the account's server"),
    scope: text('What was granted, space-separated'),
    expiresAt: text('When the session ends if unused'),
  }),
}

export function sessionRoutes(scope: FastifyInstance, services: Services): void {
  const { config, callers, cookies, grants, endings, callLimit } = services

  scope.get('/session', { schema: { summary: 'Who is signed in', response } }, async (request, reply) => {
    const caller = await callers.require(request, reply)
    return describe(services, caller, await checkGrant(services, caller))
  })

  scope.post(
    '/session/refresh',
    { schema: { summary: 'Refresh tokens and handle', response } },
    async (request, reply) => {
      const { session, account } = await callers.require(request, reply)
      callLimit.charge(session.id)
      const stored = await grants.load(pointerTo(session, account))
      const { grant } = stored.grant.refreshToken ? await grants.renew(stored.grant) : stored
      return describe(services, { session, account }, grant)
    },
  )

  scope.post('/logout', { schema: { summary: 'Sign out' } }, async (request, reply) => {
    checkOrigin(config, request.headers)
    // A cookie that does not open here is left alone, because SECRETS may be what is wrong.
    const current = await callers.peek(request)
    if (current && !(await endings.end(current.session.id, () => true, 'signed_out'))) cookies.clearSession(reply)
    return reply.code(204).send()
  })
}

/** Refreshes when due, so that an app that only signs people in notices a revocation. An outage does not fail it. */
export async function checkGrant({ grants }: Services, { session, account }: Caller): Promise<Grant> {
  const pointer = pointerTo(session, account)
  const cached = await grants.get(pointer)
  // Another instance has refreshed and seen a new handle.
  const known = cached.grant.handle === account.handle ? cached : await grants.load(pointer)
  const fresh = grants.fresh(pointer).catch((error: unknown) => {
    if (isError(error, 'UpstreamFailure', 'UpstreamTimeout', 'ForbiddenHost')) return known
    throw error
  })
  return (await within(PATIENCE, fresh, () => known)).grant
}

function describe({ sessions }: Services, { session, account }: Caller, grant: Grant): object {
  const { did, handle, pds, scope } = grant
  return { did, handle, pds, scope, expiresAt: new Date(sessions.endOf(session, account)).toISOString() }
}
