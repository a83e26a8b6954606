import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import type { Callers } from '../../callers/callers.js'
import type { Cookies } from '../../callers/cookies.js'
import type { Config } from '../../config/config.js'
import { isPrefetch, refusePrefetch, sendTo, textsOf, wantsJson } from '../../http/navigation.js'
import type { RateLimit } from '../../http/rate-limit.js'
import { noteFailure } from '../../http/replies.js'
import { parseReturnTo, withLoginError } from '../../http/return-to.js'
import { did, object, text } from '../../http/schemas.js'
import { BffError } from '../../lib/errors.js'
import { splitUrl } from '../../lib/target.js'
import { checkAllowed } from '../../sessions/not-signed-in.js'
import type { Linking } from './linking.js'
import type { Links } from './links.js'
import type { LinkAttempt } from './records.js'

interface LinkingRouteParts {
  config: Config
  callers: Callers
  cookies: Cookies
  links: Links
  linking: Linking
  loginLimit: RateLimit
}

export function linkingRoutes(
  app: FastifyInstance,
  parts: LinkingRouteParts,
  provider: string,
): void {
  const { callers, links } = parts
  const body = object({
    return_to: text('Where the browser goes afterwards'),
    server: text('For Mastodon'),
    did,
  })
  app.post(
    `/linked/${provider}/login`,
    { schema: { summary: `Start linking ${provider}`, body } },
    (request, reply) => start(parts, provider, request, reply),
  )

  const path = `/linked/${provider}/callback${links.provider(provider).server ? '' : '/*'}`
  app.get(
    path,
    { exposeHeadRoute: false, schema: { summary: `Where ${provider} returns the browser` } },
    async (request, reply) => {
      if (isPrefetch(request)) return refusePrefetch(reply)
      return reply
        .header('referrer-policy', 'no-referrer')
        .redirect(await destination(parts, request), 303)
    },
  )

  app.delete(
    `/linked/${provider}`,
    { schema: { summary: `Unlink ${provider}, and revoke` } },
    async (request, reply) => {
      await links.unlink((await callers.require(request, reply)).account.did, provider)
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
  const { session, account } = await callers.require(request, reply, { did: given.did })
  if (session.isNative)
    throw new BffError('InvalidRequest', 'Linking needs a browser that is signed in')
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

async function destination(parts: LinkingRouteParts, request: FastifyRequest): Promise<string> {
  const { config, cookies, linking } = parts
  try {
    const outcome = await linking.attempts.finishOnce(
      cookies.browser(request),
      textsOf(request).state,
      async (attempt) => ({
        location: await finish(parts, request, attempt),
      }),
    )
    if (!outcome)
      throw new BffError('LoginExpired', 'This browser has no link under way with that state')
    return outcome.location
  } catch (thrown) {
    return withLoginError(`${config.publicUrl}/`, noteFailure(request, thrown).name)
  }
}

async function finish(
  parts: LinkingRouteParts,
  request: FastifyRequest,
  attempt: LinkAttempt,
): Promise<string> {
  const { config, callers, linking } = parts
  try {
    const session = (await callers.peek(request))?.session
    if (
      session?.id !== attempt.session ||
      !session.accounts.some((one) => one.grant && one.did === attempt.did)
    ) {
      throw new BffError(
        'AccountMismatch',
        'The account that began this link is no longer signed in here',
      )
    }
    checkAllowed(config, attempt.did)
    await linking.finish(
      attempt,
      config.publicUrl + splitUrl(request.url).path.replace(/%3A/i, ':'),
      textsOf(request),
    )
    return attempt.returnTo
  } catch (thrown) {
    return withLoginError(attempt.returnTo, noteFailure(request, thrown).name)
  }
}
