import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Core } from '../core/core.js'
import { textsOf } from '../http/navigation.js'
import { notFound } from '../http/replies.js'
import { parseReturnTo } from '../http/return-to.js'
import { array, did, flag, object, text } from '../http/schemas.js'
import { BffError } from '../lib/errors.js'
import { describeDevice } from '../sessions/devices.js'
import type { Account, Session } from '../sessions/records.js'
import { acceptsPage, failurePages } from './pages/failure-page.js'
import { sendSignOutPage } from './pages/sign-out-page.js'

const deviceList = array(
  object({
    id: text('Names the device, and is no credential'),
    current: flag,
    userAgent: text('As sent at sign-in'),
    createdAt: text('When it signed in'),
    lastSeenAt: text('Accurate to a day'),
    background: { ...flag, description: "Only on the account's background grant" },
    expiresAt: text('When a background grant ends'),
  }),
)

type Logout = { Body: { did?: string; everywhere?: boolean } }

export function signOutRoutes(app: FastifyInstance, core: Core): void {
  const { config, callers, devices, callLimit } = core
  const logout = {
    summary: 'Sign out this browser, one account, or an account everywhere',
    body: object({
      did,
      everywhere: flag,
      return_to: text('Answer with a 303 to this address, and not with 204'),
    }),
  }
  const errorHandler = failurePages(config)
  app.post<Logout>('/logout', { schema: logout, errorHandler }, async (request, reply) => {
    const asked = textsOf(request).return_to
    const returnTo = asked && parseReturnTo(config, asked)
    if (request.body.everywhere) await signOutEverywhere(core, request, reply)
    else await signOutHere(core, request, reply)
    return returnTo ? reply.redirect(returnTo, 303) : reply.code(204).send()
  })

  // An embedding application may have a page of its own here, and a second route would stop it.
  if (!config.isEmbedded) {
    const asking = { summary: 'A page that asks whether to sign out' }
    app.get('/logout', { schema: asking, errorHandler }, async (request, reply) => {
      if (!acceptsPage(request)) notFound(request)
      const { return_to, ui_locales } = textsOf(request)
      const fields = { return_to: parseReturnTo(config, return_to), ui_locales }
      return sendSignOutPage(config, reply, { action: `${config.routePrefix}/logout`, fields })
    })
  }

  const listing = {
    summary: 'Where the account is signed in',
    response: { 200: object({ devices: deviceList }) },
  }
  app.get('/session/devices', { schema: listing }, async (request, reply) => {
    const { session, account } = await callers.admit(request, reply, 'own')
    callLimit.charge(session.id)
    const all = await devices.list(account.did)
    return {
      devices: all.map((device) => ({
        ...describeDevice(device),
        current: device.ref.id === account.grant,
      })),
    }
  })

  const ending = { summary: 'Sign the account out on one device' }
  app.delete<{ Params: { id: string } }>(
    '/session/devices/:id',
    { schema: ending },
    async (request, reply) => {
      const { session, account } = await callers.admit(request, reply, 'own')
      callLimit.charge(session.id)
      const chosen = (await devices.list(account.did)).filter(({ id }) => id === request.params.id)
      if (chosen.length === 0) throw new BffError('NotFound', 'This account has no such device')
      await devices.end(chosen, { reason: 'ended_elsewhere', askedBy: session.id })
      return reply.code(204).send()
    },
  )
}

async function signOutHere(
  core: Core,
  request: FastifyRequest<Logout>,
  reply: FastifyReply,
): Promise<void> {
  // A cookie that this instance cannot open is not cleared. If SECRETS is what is wrong, it is
  // still a good cookie.
  const session = await core.callers.leaving(request)
  if (session) await leave(core, reply, session, request.body.did)
}

async function signOutEverywhere(
  core: Core,
  request: FastifyRequest<Logout>,
  reply: FastifyReply,
): Promise<void> {
  const { session, account } = await core.callers.leavingEverywhere(request, request.body.did)
  await core.devices.endAll(account.did, { reason: 'ended_elsewhere', askedBy: session.id })
  await leave(core, reply, session, account.did)
}

/** Signs one account out of a session, or all of them, and clears the cookie if none is left. */
export async function leave(
  core: Core,
  reply: FastifyReply,
  session: Session,
  did?: string,
): Promise<void> {
  const isMeant = (account: Account): boolean => did === undefined || account.did === did
  const left = await core.grantEnder.end(session.id, isMeant, 'signed_out')
  if (!left && !session.isNative) core.cookies.clearSession(reply)
}
