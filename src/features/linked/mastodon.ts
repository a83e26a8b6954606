import * as v from 'valibot'
import type { Config } from '../../config/config.js'
import { BffError, quote } from '../../lib/errors.js'
import { sha256 } from '../../lib/ids.js'
import { DAY } from '../../lib/time.js'
import { checkUrl } from '../../net/guard.js'
import { readJson, unexpectedStatus } from '../../net/json.js'
import type { Net } from '../../net/net.js'
import { Token } from '../../oauth/client.js'
import { failureOf, formPost, isOAuthError } from '../../oauth/form.js'
import { skipEnded } from '../../sessions/not-signed-in.js'
import type { Store } from '../../store/store.js'
import type { OpenTable } from '../../store/tables.js'
import type { Provider, Site } from './provider.js'
import type { OAuthApp } from './records.js'
import { findServer } from './webfinger.js'

export interface MastodonParts {
  config: Config
  store: Store
  openTable: OpenTable
  net: Net
}

const NEW_SERVERS_A_DAY = 10
const Registered = v.object({ client_id: Token, client_secret: Token })

/**
 * The endpoints are the fixed ones of every version. A discovery document would add nothing but a
 * way for one server to name another's.
 */
export function mastodon(
  scope: string,
  { config, store, openTable, net }: MastodonParts,
): Provider {
  const registrations = openTable<OAuthApp>('registration')
  // One for each server: otherwise a hostile one could send a person to an honest one, and be
  // handed its code.
  const redirectUri = (server: string): string =>
    `${config.publicUrl}${config.routePrefix}/linked/mastodon/callback/${new URL(server).host}`
  const idOf = (server: string): string => sha256(`${server} ${redirectUri(server)} ${scope}`)

  async function register(server: string, did: string): Promise<OAuthApp> {
    const recent = serversTriedBy(did)
    // Added before counting, so that parallel requests cannot all slip under the cap.
    await store.addMember(recent, idOf(server), DAY)
    if ((await store.members(recent)).length > NEW_SERVERS_A_DAY) {
      await store.removeMember(recent, idOf(server))
      throw new BffError(
        'RateLimitExceeded',
        `An account may try ${NEW_SERVERS_A_DAY} new servers a day`,
        {
          retryAfter: 3600,
        },
      )
    }
    const name = config.clientName ?? new URL(config.publicUrl).host
    const form = {
      client_name: name,
      website: config.publicUrl,
      redirect_uris: redirectUri(server),
      scopes: scope,
    }
    const reply = await net.request(`${server}/api/v1/apps`, formPost(form))
    if (reply.status >= 300) {
      throw unexpectedStatus(
        reply,
        reply.status >= 500 || reply.status === 429 ? 'UpstreamFailure' : 'UnsupportedServer',
      )
    }
    const { client_id: clientId, client_secret: clientSecret } = readJson(
      reply,
      Registered,
      'UnsupportedServer',
    )
    return { clientId, clientSecret }
  }

  /**
   * A server that has dropped our registration shows the person an error, and never calls back to
   * tell us.
   */
  async function isStillKnown(
    server: string,
    { clientId, clientSecret }: OAuthApp,
  ): Promise<boolean> {
    const form = {
      grant_type: 'client_credentials',
      client_id: clientId,
      client_secret: clientSecret,
      scope,
    }
    return !isOAuthError(
      failureOf(await net.request(`${server}/oauth/token`, formPost(form)), form),
      'invalid_client',
    )
  }

  return {
    scope,
    redirectUri,
    user: v.pipe(
      v.object({ id: v.string(), acct: v.string() }),
      v.transform(({ id, acct }) => ({ id, name: acct })),
    ),
    apiRoot: (server) => server,
    forget: ({ server }) => registrations.take(idOf(server)),
    async locate(typed, did) {
      const { url, user } = parseAddress(typed ?? '')
      checkUrl(url, config.privateHosts)
      const server = await findServer(net, url, user)
      checkUrl(new URL(server), config.privateHosts)
      const known = await registrations.get(idOf(server)).catch(skipEnded)
      const registration =
        known && (await isStillKnown(server, known)) ? known : await register(server, did)
      await registrations.put(idOf(server), registration, config.sessionIdle)
      return { server, registration }
    },
    async site({ server, registration }): Promise<Site> {
      const { clientId = '', clientSecret = '' } = registration ?? {}
      return {
        clientId,
        clientSecret,
        issuer: server,
        authorizeUrl: `${server}/oauth/authorize`,
        tokenUrl: `${server}/oauth/token`,
        userUrl: `${server}/api/v1/accounts/verify_credentials`,
        revoke: ({ accessToken: token }) =>
          net.request(
            `${server}/oauth/revoke`,
            formPost({ token, client_id: clientId, client_secret: clientSecret }),
          ),
      }
    },
  }
}

function serversTriedBy(did: string): string {
  return `index:registrations:${sha256(did)}`
}

export async function forgetServersTried(store: Store, did: string): Promise<void> {
  const key = serversTriedBy(did)
  for (const member of await store.members(key)) await store.removeMember(key, member)
}

/** People also give their address (`@me@host`) or a link to their profile. */
function parseAddress(typed: string): { url: URL; user?: string } {
  const text = typed.replace(/[\s\p{Cf}]/gu, '')
  const url = URL.parse(
    /^https?:\/\//i.test(text) ? text : `https://${text.replace(/^@?[\w.-]+@/, '')}`,
  )
  const [, inAddress, inLink] = /^@?([\w.-]+)@|\/@([\w.-]+)$/.exec(text) ?? []
  if (url && !url.username && !url.password && /^([\w.-]{1,253}|\[.+\])$/.test(url.hostname)) {
    return { url, user: inAddress ?? inLink }
  }
  throw new BffError(
    'InvalidRequest',
    `server must be a host name such as mastodon.social, which ${quote(typed)} is not`,
  )
}
