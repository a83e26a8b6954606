import type { FastifyInstance } from 'fastify'
import type { Caller, Callers } from '../callers/callers.js'
import type { RateLimit } from '../http/rate-limit.js'
import { array, did, flag, object, type Schema, text } from '../http/schemas.js'
import type { Grants } from '../sessions/grants.js'
import { listAccounts } from '../sessions/not-signed-in.js'
import type { Grant } from '../sessions/records.js'
import { grantRef } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'
import type { NativeSessions } from '../sign-in/native.js'

/** Members that a feature adds to the description of a session, with their schemas. */
export interface SessionAddition {
  schemas: Record<string, Schema>
  members(did: string): Promise<object>
}

interface SessionParts {
  callers: Callers
  sessions: Sessions
  grants: Grants
  native: NativeSessions
  callLimit: RateLimit
  addition: SessionAddition
}

const MEMBERS = {
  did: text('The account'),
  handle: text('handle.invalid when it cannot be verified'),
  pds: text("The origin of the account's server"),
  scope: text('What was granted, space-separated'),
  expiresAt: text('When the session ends if unused'),
  accounts: array(object({ did, handle: text('As above'), active: flag })),
}

export function sessionRoutes(app: FastifyInstance, parts: SessionParts): void {
  const { callers, sessions, grants, native, callLimit, addition } = parts
  const response = { 200: object({ ...MEMBERS, ...addition.schemas }) }

  app.get(
    '/session',
    { schema: { summary: 'Who is signed in', response } },
    async (request, reply) => {
      const caller = await callers.require(request, reply)
      return describe(parts, caller, await grants.verify(caller.session, caller.account))
    },
  )

  app.post(
    '/session/refresh',
    { schema: { summary: 'Refresh tokens and handle', response } },
    async (request, reply) => {
      const { session, account } = await callers.require(request, reply)
      callLimit.charge(session.id)
      const stored = await grants.load(grantRef(session, account))
      const { grant } = stored.grant.refreshToken ? await grants.renew(stored.grant) : stored
      return describe(parts, { session, account }, grant)
    },
  )

  app.get(
    '/session/verify',
    { schema: { summary: 'Forward-auth: 204 with Bff-Did and Bff-Handle' } },
    async (request, reply) => {
      const caller = await callers.require(request, reply, {
        appMethod: request.headers['x-forwarded-method']?.toString(),
      })
      const { did, handle } = await grants.verify(caller.session, caller.account)
      return reply.code(204).headers({ 'bff-did': did, 'bff-handle': handle }).send()
    },
  )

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
      const caller = await callers.require(request, reply, { did: request.body.did })
      const session = await sessions.switchTo(caller.session, request.body.did)
      return describe(
        parts,
        { ...caller, session },
        await grants.verify(caller.session, caller.account),
      )
    },
  )
}

async function describe(
  { sessions, addition }: SessionParts,
  { session, account }: Caller,
  grant: Grant,
): Promise<object> {
  const { did, handle, pds, scope } = grant
  const expiresAt = new Date(sessions.endOf(session, account)).toISOString()
  const accounts = listAccounts(session).map((one) => (one.did === did ? { ...one, handle } : one))
  return { did, handle, pds, scope, expiresAt, accounts, ...(await addition.members(did)) }
}
