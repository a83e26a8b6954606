import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { VouchedCaller } from '../callers/callers.js'
import type { Core } from '../core/core.js'
import { NEVER_STORED } from '../http/caching.js'
import { array, did, flag, object, text } from '../http/schemas.js'
import { listAccounts, listEnded } from '../sessions/not-signed-in.js'
import type { SessionAddition } from './feature.js'

const MEMBERS = {
  did: text('The account'),
  handle: text('handle.invalid when it cannot be verified'),
  pds: text("The origin of the account's server"),
  scope: text('What was granted, space-separated'),
  expiresAt: text('When the session ends if unused'),
  accounts: array(object({ did, handle: text('As above'), active: flag })),
  ended: array(object({ did, handle: text('As above'), reason: text('Why its session ended') })),
}

export function sessionRoutes(
  app: FastifyInstance,
  core: Core,
  additions: SessionAddition[],
): void {
  const { callers, sessions, grants, native, callLimit } = core
  const response = {
    200: object(Object.assign({}, MEMBERS, ...additions.map(({ schemas }) => schemas))),
  }

  async function describe(
    request: FastifyRequest,
    { session, account, grant }: VouchedCaller,
  ): Promise<object> {
    const { did, handle, pds, scope } = grant
    const expiresAt = new Date(sessions.endOf(session, account)).toISOString()
    const accounts = listAccounts(session).map((one) =>
      one.did === did ? { ...one, handle } : one,
    )
    const ended = request.headers['bff-identity'] === undefined ? listEnded(session) : undefined
    const added = await Promise.all(additions.map((addition) => addition.members(did)))
    return Object.assign({ did, handle, pds, scope, expiresAt, accounts, ended }, ...added)
  }

  const reading = { summary: 'Who is signed in', response }
  app.get('/session', { schema: reading }, async (request, reply) => {
    return describe(request, await callers.admit(request, reply, 'own'))
  })

  const refreshing = { summary: 'Refresh tokens and handle', response }
  app.post('/session/refresh', { schema: refreshing }, async (request, reply) => {
    const caller = await callers.admit(request, reply, 'refresh')
    callLimit.charge(caller.session.id)
    await grants.replaceNow(caller.ref)
    return describe(request, { ...caller, grant: await callers.standing(caller.ref) })
  })

  const verifying = { summary: 'Forward-auth: 204 with Bff-Did and Bff-Handle' }
  app.get('/session/verify', { schema: verifying }, async (request, reply) => {
    // Unless the proxy names the method, the request may be another site's form, and is no visit.
    const method = request.headers['x-forwarded-method']?.toString() ?? ''
    const { grant } = await callers.admit(request, reply, 'app', { method })
    // The proxy puts a renewed cookie on the app's reply, which no shared cache may then keep.
    if (reply.hasHeader('set-cookie')) reply.header('bff-cache-control', NEVER_STORED)
    return reply.code(204).headers({ 'bff-did': grant.did, 'bff-handle': grant.handle }).send()
  })

  const trade = {
    summary: "Trade a native sign-in's code for a session token",
    body: object({ code: text('From the redirect to the app'), code_verifier: text('For PKCE') }, [
      'code',
      'code_verifier',
    ]),
    response: { 200: object({ token: text('Send it as a bearer token') }) },
  }
  app.post<{ Body: { code: string; code_verifier: string } }>(
    '/session/token',
    { schema: trade },
    async ({ body, headers }) => {
      return {
        token: await native.redeem(body.code, body.code_verifier, headers['user-agent'] ?? ''),
      }
    },
  )

  const switching = {
    summary: 'Change the active account',
    body: object({ did }, ['did']),
    response,
  }
  app.post<{ Body: { did: string } }>(
    '/session/switch',
    { schema: switching },
    async (request, reply) => {
      const caller = await callers.admit(request, reply, 'own', { did: request.body.did })
      const session = await sessions.switchTo(caller.session, request.body.did)
      return describe(request, { ...caller, session })
    },
  )
}
