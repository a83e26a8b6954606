import { isIP } from 'node:net'
import { type ConnectionOptions, checkServerIdentity } from 'node:tls'
import type { RedisTarget } from '../../config/redis-url.js'

/**
 * How to reach one server over TLS. A cluster or a sentinel often announces servers by address,
 * while their certificate has only the name in REDIS_URL. So the certificate may be for the
 * announced host or for one in the URL.
 */
export function tlsFor({ nodes }: RedisTarget, announced?: string): ConnectionOptions {
  const hosts = [...(announced ? [announced] : []), ...nodes.map(({ host }) => host)]
  return {
    // SNI carries no addresses: https://www.rfc-editor.org/rfc/rfc6066#section-3
    servername: hosts.find((host) => !isIP(host)),
    checkServerIdentity(name, certificate): Error | undefined {
      const isKnown = hosts.some((host) => !checkServerIdentity(host, certificate))
      return isKnown ? undefined : checkServerIdentity(name, certificate)
    },
  }
}

/**
 * For ioredis's `natMap`, its only hook that sees each announced `host:port`. Its Sentinel
 * connector hands the result straight to `tls.connect`, and its Cluster takes it for a node's
 * options, so the TLS options are there in both forms.
 */
export function withTls(
  target: RedisTarget,
  address: string,
): { host: string; port: number; tls: ConnectionOptions } {
  const colon = address.lastIndexOf(':')
  const host = address.slice(0, colon)
  const tls = tlsFor(target, host)
  return { ...tls, tls, host, port: Number(address.slice(colon + 1)) }
}
