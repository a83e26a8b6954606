import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Callers } from '../callers/callers.js'
import { namedAccount } from '../callers/callers.js'
import type { Cookies } from '../callers/cookies.js'
import type { Config } from '../config/config.js'
import { textsOf } from '../http/navigation.js'
import type { RateLimit } from '../http/rate-limit.js'
import { parseReturnTo } from '../http/return-to.js'
import { array, did, flag, object, text } from '../http/schemas.js'
import { BffError } from '../lib/errors.js'
import type { Devices } from '../sessions/devices.js'
import { describeDevice } from '../sessions/devices.js'
import type { GrantEnder } from '../sessions/grant-ender.js'
import { skipEnded } from '../sessions/not-signed-in.js'
import type { Account } from '../sessions/records.js'

interface SignOutParts {
  config: Config
  callers: Callers
  cookies: Cookies
  grantEnder: GrantEnder
  devices: Devices
  callLimit: RateLimit
}

const deviceList = array(
  object({
    id: text('Names the device, and is no credential'),
    current: flag,
    userAgent: text('As sent at sign-in'),
    createdAt: text('When it signed in'),
    lastSeenAt: text('Accurate to a day'),
  }),
)

type Logout = { Body: { did?: string; everywhere?: boolean } }

export function signOutRoutes(app: FastifyInstance, parts: SignOutParts): void {
  const { config, callers, devices, callLimit } = parts
  const logout = {
    summary: 'Sign out this browser, one account, or an account everywhere',
    body: object({
      did,
      everywhere: flag,
      return_to: text('Answer with a 303 to this address, and not with 204'),
    }),
  }
  app.post<Logout>('/logout', { schema: logout }, async (request, reply) => {
    const asked = textsOf(request).return_to
    const returnTo = asked && parseReturnTo(config, asked)
    await signOut(parts, request, reply)
    return returnTo ? reply.redirect(returnTo, 303) : reply.code(204).send()
  })

  const listing = {
    summary: 'Where the account is signed in',
    response: { 200: object({ devices: deviceList }) },
  }
  app.get('/session/devices', { schema: listing }, async (request, reply) => {
    const { session, account } = await callers.require(request, reply)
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
      const { session, account } = await callers.require(request, reply)
      callLimit.charge(session.id)
      const chosen = (await devices.list(account.did)).filter(({ id }) => id === request.params.id)
      if (chosen.length === 0) throw new BffError('NotFound', 'This account has no such device')
      await devices.end(chosen, session.id)
      return reply.code(204).send()
    },
  )
}

async function signOut(
  parts: SignOutParts,
  request: FastifyRequest<Logout>,
  reply: FastifyReply,
): Promise<void> {
  const { callers, cookies, grantEnder, devices } = parts
  // A cookie that this instance cannot open is not cleared. If SECRETS is what is wrong, it is
  // still a good cookie.
  const session = (await callers.find(request).catch(skipEnded))?.session
  if (!session) return
  const { everywhere, did = everywhere ? (namedAccount(request) ?? session.active) : undefined } =
    request.body
  const isMeant = (account: Account): boolean => did === undefined || account.did === did
  if (everywhere && did && session.accounts.find(isMeant)?.grant)
    await devices.end(await devices.list(did), session.id)
  if (!(await grantEnder.end(session.id, isMeant, 'signed_out')) && !session.isNative)
    cookies.clearSession(reply)
}
