import ipaddr from 'ipaddr.js'
import { BffError } from '../lib/errors.js'

/**
 * IPv6 outside 2000::/3 is not routed, though some of it (`::127.0.0.1`) belongs to no named range.
 */
const GLOBAL_IPV6 = ipaddr.parseCIDR('2000::/3')
/**
 * DNS64 puts an IPv4 address behind this prefix: https://www.rfc-editor.org/rfc/rfc6052#section-2.1
 */
const NAT64 = ipaddr.parseCIDR('64:ff9b::/96')

/** Gives the IPv4 address for an IPv6 one that NAT64 translates to it. */
export function parseAddress(text: string): ipaddr.IPv4 | ipaddr.IPv6 {
  const address = ipaddr.parse(text)
  const isTranslated = address.kind() === 'ipv6' && address.match(NAT64)
  return isTranslated ? ipaddr.fromByteArray(address.toByteArray().slice(12)) : address
}

export function isPublicAddress(text: string): boolean {
  const address = parseAddress(text)
  return address.range() === 'unicast' && (address.kind() === 'ipv4' || address.match(GLOBAL_IPV6))
}

/** What can be told from a URL alone. The addresses behind a name are checked when connecting. */
export function checkUrl(
  url: Pick<URL, 'protocol' | 'hostname' | 'port'>,
  privateHosts: readonly string[],
): void {
  const { protocol, hostname, port } = url
  const address = hostname.replace(/^\[|\]$/g, '')
  const isListed = privateHosts.includes(hostname) || privateHosts.includes(`[${hostname}]`)
  if (isListed && (protocol === 'https:' || protocol === 'http:')) return
  if (protocol !== 'https:') throw forbiddenHost(hostname, 'does not use https')
  if (port && port !== '443') throw forbiddenHost(hostname, `uses port ${port}`)
  if (isLocalhost(hostname) || (ipaddr.isValid(address) && !isPublicAddress(address))) {
    throw forbiddenHost(hostname, 'is not a public address')
  }
}

export function isLocalhost(hostname: string): boolean {
  return /(^|\.)localhost\.?$/.test(hostname)
}

export function forbiddenHost(hostname: string, why: string): BffError {
  return new BffError('ForbiddenHost', `${hostname} ${why}, and is not in ALLOW_PRIVATE_HOSTS`)
}
