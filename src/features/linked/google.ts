import * as v from 'valibot'
import type { ProviderSettings } from '../../config/providers.js'
import { readJson, unexpectedStatus } from '../../net/json.js'
import type { Net } from '../../net/net.js'
import { Endpoint } from '../../oauth/discovery.js'
import { formPost } from '../../oauth/form.js'
import type { Provider, Site } from './provider.js'

export function google(
  { clientId, clientSecret, scope, url, apiUrl }: ProviderSettings,
  base: string,
  net: Net,
): Provider {
  const Discovered = v.object({
    issuer: v.literal(url),
    authorization_endpoint: Endpoint,
    token_endpoint: Endpoint,
    userinfo_endpoint: Endpoint,
    revocation_endpoint: v.optional(Endpoint),
  })
  return {
    // Without openid, the userinfo endpoint would not say who this is.
    scope: [...new Set(['openid', ...scope.split(/\s+/)])].join(' '),
    // Google gives a refresh token only for both.
    parameters: { access_type: 'offline', prompt: 'consent' },
    user: v.pipe(
      v.object({ sub: v.string(), email: v.nullish(v.string()), name: v.nullish(v.string()) }),
      v.transform(({ sub, email, name }) => ({ id: sub, name: email ?? name ?? sub })),
    ),
    server: url,
    locate: async () => ({ server: url }),
    apiRoot: () => apiUrl,
    redirectUri: () => `${base}/linked/google/callback`,
    async site(): Promise<Site> {
      const reply = await net.request(`${url}/.well-known/openid-configuration`)
      if (reply.status !== 200) throw unexpectedStatus(reply)
      const { revocation_endpoint: revokeUrl, ...found } = readJson(reply, Discovered)
      return {
        clientId,
        clientSecret,
        issuer: url,
        authorizeUrl: found.authorization_endpoint,
        tokenUrl: found.token_endpoint,
        userUrl: found.userinfo_endpoint,
        async revoke({ accessToken, refreshToken }) {
          const form = {
            token: refreshToken ?? accessToken,
            client_id: clientId,
            client_secret: clientSecret,
          }
          return revokeUrl ? net.request(revokeUrl, formPost(form)) : undefined
        },
      }
    },
  }
}
