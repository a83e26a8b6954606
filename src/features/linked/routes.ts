import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Core } from '../../core/core.js'
import { sendTo, textsOf, wantsJson } from '../../http/navigation.js'
import { noteFailure } from '../../http/replies.js'
import { parseReturnTo, withLoginError } from '../../http/return-to.js'
import { did, object, text } from '../../http/schemas.js'
import { BffError } from '../../lib/errors.js'
import { splitUrl } from '../../lib/target.js'
import { addCallback } from '../../routes/login/any-callback.js'
import { failurePages } from '../../routes/pages/failure-page.js'
import { isOver } from '../../sessions/not-signed-in.js'
import { grantRef, isLive } from '../../sessions/records.js'
import type { Outcome } from '../../sign-in/records.js'
import type { Linking } from './linking.js'
import type { Links } from './links.js'
import type { LinkAttempt } from './records.js'

interface LinkingRouteParts extends Core {
  links: Links
  linking: Linking
}

export function linkingRoutes(
  app: FastifyInstance,
  parts: LinkingRouteParts,
  provider: string,
): void {
  const { config, callers, links, linking } = parts
  const body = object({
    return_to: text('Where the browser goes afterwards'),
    server: text('For Mastodon'),
    did,
  })
  app.post(
    `/linked/${provider}/login`,
    {
      schema: { summary: `Start linking ${provider}`, body },
      errorHandler: failurePages(parts.config),
    },
    (request, reply) => start(parts, provider, request, reply),
  )

  addCallback(app, parts, {
    // A provider with many servers has a callback for each.
    path: `/linked/${provider}/callback${links.provider(provider).server ? '' : '/*'}`,
    summary: `Where ${provider} returns the browser`,
    attempts: linking.attempts,
    finish: (request, attempt) => finish(parts, request, attempt),
    async withoutAttempt(): Promise<never> {
      throw new BffError('LoginExpired', 'This browser has no link under way with that state')
    },
    failed: (request, thrown, attempt) =>
      withLoginError(
        attempt?.returnTo ?? `${config.publicUrl}/`,
        noteFailure(request, thrown).name,
      ),
  })

  app.delete(
    `/linked/${provider}`,
    { schema: { summary: `Unlink ${provider}, and revoke` } },
    async (request, reply) => {
      const { account } = await callers.admit(request, reply, 'own')
      await links.unlink(account.did, provider)
      return reply.code(204).send()
    },
  )
}

async function start(
  parts: LinkingRouteParts,
  provider: string,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { config, callers, cookies, linking, loginLimit } = parts
  const given = textsOf(request)
  // A form cannot send Bff-Account, so it may name the account in `did`.
  const { session, account } = await callers.admit(request, reply, 'own', { did: given.did })
  if (session.isNative) {
    throw new BffError('InvalidRequest', 'Linking needs a browser that is signed in')
  }
  const returnTo = parseReturnTo(config, given.return_to)
  try {
    loginLimit.chargeAddress(request)
    const browser = cookies.bindBrowser(request, reply)
    const wish = {
      provider,
      did: account.did,
      session: session.id,
      returnTo,
      typedServer: given.server,
      browser,
    }
    return sendTo(request, reply, await linking.start(wish))
  } catch (error) {
    if (wantsJson(request)) throw error
    return reply.redirect(withLoginError(returnTo, noteFailure(request, error).name), 303)
  }
}

async function finish(
  parts: LinkingRouteParts,
  request: FastifyRequest,
  attempt: LinkAttempt,
): Promise<Outcome> {
  const { config, cookies, callers, links, linking } = parts
  const session = (await cookies.peek(request))?.session
  const account = session?.accounts.filter(isLive).find((one) => one.did === attempt.did)
  if (session?.id !== attempt.session || !account) {
    throw new BffError(
      'AccountMismatch',
      'The account that began this link is no longer signed in here',
    )
  }
  const ref = grantRef(session, account)
  await callers.standing(ref)
  const calledAt = config.publicUrl + splitUrl(request.url).path.replace(/%3A/i, ':')
  await linking.finish(attempt, calledAt, textsOf(request))
  // An erasure may have passed by while the provider was answering.
  await callers.standing(ref).catch(async (error: unknown) => {
    if (isOver(error)) await links.unlink(attempt.did, attempt.provider)
    throw error
  })
  return { location: attempt.returnTo }
}
