import * as v from 'valibot'
import type { Clock } from '../../lib/time.js'
import { readJson, unexpectedStatus } from '../../net/json.js'
import type { Net, Reply } from '../../net/net.js'
import { Token, timeoutOf } from '../../oauth/client.js'
import { type Form, failureOf, formPost } from '../../oauth/form.js'
import { expiry } from '../../sessions/records.js'
import type { Provider, Site } from './provider.js'
import type { Link } from './records.js'

const TokenReply = v.object({
  access_token: Token,
  refresh_token: v.nullish(Token),
  expires_in: v.nullish(v.pipe(v.number(), v.minValue(0), v.finite())),
  scope: v.nullish(v.pipe(v.string(), v.maxLength(4096))),
})
const NEVER = { refreshAt: Number.MAX_SAFE_INTEGER, expiresAt: Number.MAX_SAFE_INTEGER }

export type Tokens = Pick<
  Link,
  'accessToken' | 'refreshToken' | 'scope' | 'refreshAt' | 'expiresAt'
>

/**
 * What the reply leaves out stays as it was `before`: Google, for one, sends no new refresh token.
 */
export async function requestTokens(
  net: Net,
  clock: Clock,
  site: Site,
  grant: Form,
  before: Pick<Tokens, 'scope' | 'refreshToken'>,
): Promise<Tokens> {
  const form = { ...grant, client_id: site.clientId, client_secret: site.clientSecret }
  const reply = await net.request(site.tokenUrl, { ...formPost(form), timeout: timeoutOf(grant) })
  const failure = failureOf(reply, form)
  if (failure) throw failure
  const tokens = readJson(reply, TokenReply)
  return {
    accessToken: tokens.access_token,
    refreshToken: tokens.refresh_token ?? before.refreshToken,
    // GitHub separates them with commas.
    scope: tokens.scope?.split(/[\s,]+/).join(' ') ?? before.scope,
    ...(typeof tokens.expires_in === 'number' ? expiry(clock.now(), tokens.expires_in) : NEVER),
  }
}

export function askWho(net: Net, site: Site, accessToken: string): Promise<Reply> {
  return net.request(site.userUrl, { headers: { authorization: `Bearer ${accessToken}` } })
}

export function readUser(provider: Provider, reply: Reply): Pick<Link, 'userId' | 'name'> {
  if (reply.status !== 200) throw unexpectedStatus(reply)
  const { id, name } = readJson(reply, provider.user)
  return { userId: id.slice(0, 256), name: name.slice(0, 256) }
}
