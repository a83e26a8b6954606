import type { Config } from '../config/config.js'

export function redirectUri(config: Config): string {
  return `${config.publicUrl}${config.routePrefix}/callback`
}

/**
 * In development mode, the loopback form:
 * https://atproto.com/specs/oauth#localhost-client-development
 */
export function clientId(config: Config): string {
  if (!config.development) return `${config.publicUrl}/oauth-client-metadata.json`
  return `http://localhost?${new URLSearchParams({ redirect_uri: redirectUri(config), scope: declaredScope(config) })}`
}

export function clientMetadata(config: Config): Record<string, unknown> {
  const confidential = {
    application_type: 'web',
    client_uri: config.publicUrl,
    token_endpoint_auth_method: 'private_key_jwt',
    token_endpoint_auth_signing_alg: 'ES256',
    jwks_uri: `${config.publicUrl}/jwks.json`,
  }
  return {
    client_id: clientId(config),
    client_name: config.clientName,
    logo_uri: config.logoUrl,
    tos_uri: config.tosUrl,
    policy_uri: config.policyUrl,
    redirect_uris: [redirectUri(config)],
    grant_types: ['authorization_code', 'refresh_token'],
    response_types: ['code'],
    scope: declaredScope(config),
    dpop_bound_access_tokens: true,
    ...(config.development
      ? { application_type: 'native', token_endpoint_auth_method: 'none' }
      : confidential),
  }
}

export function jwks(config: Config): { keys: object[] } {
  return {
    keys: config.clientKeys.map(({ kid, publicJwk }) => ({
      ...publicJwk,
      kid,
      alg: 'ES256',
      use: 'sig',
    })),
  }
}

export function declaredScope(config: Config): string {
  return scopeWith(config, config.optionalScope)
}

export function scopeWith(config: Config, optional: string[]): string {
  return [...new Set([...config.scope, ...optional])].join(' ')
}
