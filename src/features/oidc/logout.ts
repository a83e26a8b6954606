import type { FastifyReply, FastifyRequest } from 'fastify'
import { isPrefetch, refusePrefetch } from '../../http/navigation.js'
import { sendSignedOutPage, sendSignOutPage } from '../../routes/pages/sign-out-page.js'
import { leave } from '../../routes/sign-out.js'
import { isLive } from '../../sessions/records.js'
import { sidOf } from './claims.js'
import { parametersOf, single, withParameters } from './messages.js'
import type { Provider } from './provider.js'

// A sign-out that a product asks for:
// https://openid.net/specs/openid-connect-rpinitiated-1_0.html#RPLogout

const PARAMETERS = ['id_token_hint', 'client_id', 'post_logout_redirect_uri', 'state', 'ui_locales']

type Asked = Record<string, string | undefined>

export async function logout(
  provider: Provider,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const { core, issuer } = provider
  const { id_token_hint: token, ...asked } = await readAsked(request)
  // A product's POST has no cookie, but the GET that it is sent on to has.
  if (request.method === 'POST')
    return reply.redirect(
      withParameters(`${issuer}/logout`, { ...asked, id_token_hint: token }),
      303,
    )
  if (isPrefetch(request)) return refusePrefetch(reply)

  const found = token ? await provider.readHint(token) : undefined
  const hint = found && (asked.client_id ?? found.aud) === found.aud ? found : undefined
  // After a hint that is not good, nothing shows that this client is asking.
  asked.client_id = token ? hint?.aud : asked.client_id

  const session = (await core.cookies.peek(request))?.session
  const accounts = session?.accounts.filter(isLive) ?? []
  if (!session || accounts.length === 0) return goOn(provider, reply, asked)
  const meant = accounts.find(({ did }) => sidOf({ session: session.id, did }) === hint?.sid)
  // Any site can link here, so without the hint only the person can say that they mean it.
  if (!meant)
    return sendSignOutPage(core.config, reply, {
      action: `${issuer}/logout/confirm`,
      fields: asked,
    })
  await leave(core, reply, session, meant.did)
  return goOn(provider, reply, asked)
}

/** The button of our page. It signs this browser out, under the cross-origin rule. */
export async function confirmLogout(
  provider: Provider,
  request: FastifyRequest,
  reply: FastifyReply,
): Promise<FastifyReply> {
  const asked = await readAsked(request)
  const session = await provider.core.callers.leaving(request)
  if (session) await leave(provider.core, reply, session)
  return goOn(provider, reply, asked)
}

async function readAsked(request: FastifyRequest): Promise<Asked> {
  const parameters = await parametersOf(request)
  return Object.fromEntries(PARAMETERS.map((name) => [name, single(parameters, name)]))
}

function goOn(provider: Provider, reply: FastifyReply, asked: Asked): FastifyReply {
  const { client_id: clientId, post_logout_redirect_uri: address = '', state } = asked
  if (!provider.client(clientId)?.logoutUris.includes(address))
    return sendSignedOutPage(provider.core.config, reply)
  return reply
    .header('referrer-policy', 'no-referrer')
    .redirect(withParameters(address, { state }), 303)
}
