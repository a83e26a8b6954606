import { isLoopback } from '../lib/hosts.js'
import * as is from './parsers.js'
import type { Parse, Reader } from './reader.js'

/** A product that signs people in through us, by OpenID Connect. */
export interface OidcClient {
  id: string
  secret: string
  redirectUris: string[]
  logoutUris: string[]
  /** Undefined if everyone may use it. */
  accounts?: ReadonlySet<string>
  username: 'stable' | 'handle'
  email: 'placeholder' | 'none'
}

/** Products keep their accounts under this name, so it must never change. */
export function oidcIssuer({ publicUrl }: { publicUrl: string }): string {
  return `${publicUrl}/bff/oidc`
}

const clientId = is.matching(
  (text) => /^[a-z\d]{1,32}$/.test(text),
  'an id of 1 to 32 digits and lower-case letters',
)

/** It stays as it is written, because it is compared exactly. */
const returnAddress = is.matching((text) => {
  const url = URL.parse(text)
  if (
    !url ||
    url.username ||
    url.password ||
    !/^https?:\/\/[!-~]+$/.test(text) ||
    /[#*\\]/.test(text)
  )
    return false
  return url.protocol === 'https:' || isLoopback(url.hostname)
}, 'an exact https address, or an http one on loopback, with no fragment')

function secret(text: string): string {
  if (text.length >= 32) return text
  throw new Error('needs 32 characters or more; `openssl rand -hex 32` makes one')
}

function oneOf<T extends string>(...values: T[]): Parse<T> {
  return is.matching((text) => values.includes(text as T), values.join(' or ')) as Parse<T>
}

export function readOidcClients(read: Reader): OidcClient[] {
  const ids = new Set(read.or('OIDC_CLIENTS', is.list(clientId), ''))
  return [...ids].map((id) => readClient(read, id))
}

function readClient(read: Reader, id: string): OidcClient {
  const prefix = `OIDC_${id.toUpperCase()}`
  for (const name of [`${prefix}_SECRET`, `${prefix}_REDIRECT_URIS`]) {
    if (!read.has(name)) read.fault(name, `is required, since OIDC_CLIENTS lists ${id}`)
  }
  const accounts = read.restriction(`${prefix}_ACCOUNTS`, is.list(is.did))
  return {
    id,
    secret: read.secret(`${prefix}_SECRET`, secret) ?? '',
    redirectUris: read.or(`${prefix}_REDIRECT_URIS`, is.list(returnAddress), ''),
    logoutUris: read.or(`${prefix}_LOGOUT_URIS`, is.list(returnAddress), ''),
    accounts: accounts && new Set(accounts),
    username: read.or(`${prefix}_USERNAME`, oneOf('stable', 'handle'), 'stable'),
    email: read.or(`${prefix}_EMAIL`, oneOf('placeholder', 'none'), 'placeholder'),
  }
}
