import { isNsid } from '@atcute/lexicons/syntax'
import type { Config } from '../config/config.js'
import { BffError, quote } from '../lib/errors.js'
import { splitUrl, type Target } from '../lib/target.js'

/**
 * These hand out credentials or the identity, or spend the allowance that our address has for
 * anonymous calls.
 */
const SENSITIVE = [
  'com.atproto.identity.requestPlcOperationSignature',
  'com.atproto.identity.signPlcOperation',
  'com.atproto.identity.submitPlcOperation',
  'com.atproto.server.createAccount',
  'com.atproto.server.createAppPassword',
  'com.atproto.server.createSession',
  'com.atproto.server.deleteAccount',
  'com.atproto.server.refreshSession',
  'com.atproto.server.requestPasswordReset',
  'com.atproto.server.reserveSigningKey',
  'com.atproto.server.resetPassword',
  'com.atproto.space.getDelegationToken',
].map(lowerCase)

/**
 * Decides which methods may be called. A PDS ignores case and a trailing slash, which could get a
 * method past a list. So only a plain NSID passes (https://atproto.com/specs/nsid#nsid-syntax), and
 * it is compared in lower case.
 */
export class MethodPolicy {
  readonly #allow: string[]
  readonly #deny: string[]

  constructor(private readonly config: Config) {
    this.#allow = (config.xrpcAllow ?? ['*']).map(lowerCase)
    this.#deny = config.xrpcDeny.map(lowerCase)
  }

  /**
   * Takes the request's target undecoded, and gives what goes upstream. `service` is its
   * `atproto-proxy`.
   */
  check(url: string, service?: string | string[], pds?: string): Target {
    const target = splitUrl(url)
    const nsid = target.path.slice('/xrpc/'.length)
    if (!target.path.startsWith('/xrpc/') || !isNsid(nsid)) {
      throw new BffError(
        'InvalidRequest',
        `${quote(target.path)} is not /xrpc/ followed by a method name`,
      )
    }
    const name = nsid.toLowerCase()
    if (matches(this.#deny, name)) throw denied(nsid, 'is in XRPC_DENY')
    if (service !== undefined && this.config.proxyAudiences?.includes(String(service)) === false) {
      throw denied(`The service ${quote(String(service))}`, 'is not in PROXY_AUDIENCES')
    }
    if (name === 'com.atproto.server.getserviceauth') {
      return { ...target, query: this.#serviceAuth(target.query, pds) }
    }
    if (SENSITIVE.includes(name) && !this.#allow.includes(name)) {
      throw denied(nsid, 'concerns credentials or the identity, so XRPC_ALLOW must name it exactly')
    }
    if (!matches(this.#allow, name)) throw denied(nsid, 'is not in XRPC_ALLOW')
    return target
  }

  /**
   * The query is written anew from what was checked, so that no other parser can find something
   * else in it.
   */
  #serviceAuth(query: string, pds: string | undefined): string {
    const { aud = '', lxm = '', exp } = Object.fromEntries(new URLSearchParams(query))
    const { host = '', hostname = '' } = pds ? new URL(pds) : {}
    const isOwnPds =
      pds && [`did:web:${hostname}`, `did:web:${encodeURIComponent(host)}`].includes(aud)
    const isListed = this.config.serviceAuthAllow.some(
      (pair) => pair.lxm === lxm && (pair.aud === 'pds' ? isOwnPds : pair.aud === aud),
    )
    if (!isListed) {
      throw denied(`A service token for ${quote(`${aud}=${lxm}`)}`, 'is not in SERVICE_AUTH_ALLOW')
    }
    return `?${new URLSearchParams({ aud, lxm, ...(exp && { exp }) })}`
  }
}

function matches(patterns: string[], name: string): boolean {
  return patterns.some((pattern) =>
    pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern,
  )
}

function denied(what: string, why: string): BffError {
  return new BffError('MethodDenied', `${what} ${why}`)
}

function lowerCase(text: string): string {
  return text.toLowerCase()
}
