import type { Parse, Reader } from './reader.js'

export interface ProviderSettings {
  clientId: string
  clientSecret: string
  scope: string
  /** GitHub's web address, or Google's issuer. */
  url: string
  apiUrl: string
}

export interface Providers {
  github?: ProviderSettings
  google?: ProviderSettings
  mastodonScope?: string
}

export function readProviders(read: Reader, origin: Parse<string>, url: Parse<string>): Providers {
  const base: Parse<string> = (text) => {
    if (/[?#]/.test(text)) throw new Error('must have no query')
    return url(text).replace(/\/+$/, '')
  }
  const github = read.or('GITHUB_URL', origin, 'https://github.com')
  // An Enterprise Server's tokens must never go to github.com by default.
  const githubApi = github === 'https://github.com' ? 'https://api.github.com' : `${github}/api/v3`
  const google = read.or('GOOGLE_ISSUER', base, 'https://accounts.google.com')

  function client(
    name: string,
    server: string,
    defaults: { api: string; scope: string },
  ): ProviderSettings | undefined {
    const idName = `${name}_CLIENT_ID`
    const secretName = `${name}_CLIENT_SECRET`
    const clientId = read.optional(idName, String)
    const clientSecret = read.secret(secretName, String)
    const scope = read.or(`${name}_SCOPE`, String, defaults.scope)
    const apiUrl = read.or(`${name}_API_URL`, base, defaults.api)
    if (clientId && !read.has(secretName)) read.fault(secretName, `is required with ${idName}`)
    if (clientSecret && !clientId) read.fault(idName, `is required with ${secretName}`)
    return clientId && clientSecret
      ? { clientId, clientSecret, scope, url: server, apiUrl }
      : undefined
  }

  return {
    github: client('GITHUB', github, { api: githubApi, scope: 'read:user' }),
    google: client('GOOGLE', google, { api: 'https://www.googleapis.com', scope: 'openid email' }),
    mastodonScope: read.optional('MASTODON_SCOPE', withoutPush),
  }
}

function withoutPush(scope: string): string {
  if (/\bpush\b/.test(scope)) {
    throw new Error("must not hold push: Mastodon sends the token to a subscription's endpoint")
  }
  return scope
}
