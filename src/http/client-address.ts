import { BlockList, isIP, isIPv6 } from 'node:net'
import type { FastifyRequest } from 'fastify'
import ipaddr from 'ipaddr.js'
import { parseAddress } from '../net/guard.js'

/**
 * The one client address that we trust: the nearest hop that is not in TRUST_PROXY, as a bare IP
 * address. Undefined if the proxy gave something else, such as `unknown`.
 */
export function clientAddress(request: Pick<FastifyRequest, 'ip'>): string | undefined {
  const address = addressIn(request.ip)
  return address && parseAddress(ipaddr.process(address).toString()).toString()
}

/**
 * What limits count a visitor by: the address, or for IPv6 the /64, which one customer has to
 * themselves.
 */
export function networkOf(request: Pick<FastifyRequest, 'ip'>): string {
  const address = clientAddress(request) ?? 'unknown'
  return address.includes(':') ? ipaddr.IPv6.parse(address).parts.slice(0, 4).join(':') : address
}

/**
 * For Fastify's `trustProxy`, which takes a hop with a port for a stranger, and given a number
 * trusts nobody.
 */
export function trustedHops(
  ranges: string[] | number,
): false | ((hop: string, distance: number) => boolean) {
  if (typeof ranges === 'number') return ranges > 0 && ((_hop, distance) => distance < ranges)
  if (ranges.length === 0) return false
  const trusted = new BlockList()
  for (const range of ranges) {
    const [address = '', bits] = range.split('/')
    if (bits) trusted.addSubnet(address, Number(bits), familyOf(address))
    else trusted.addAddress(address, familyOf(address))
  }
  return (hop) => {
    const address = addressIn(hop)
    return address !== undefined && trusted.check(address, familyOf(address))
  }
}

/**
 * Proxies add ports, brackets, quotes and zones. A bare IPv6 address can seem to end in a port, so
 * it goes first.
 */
function addressIn(hop = ''): string | undefined {
  const text = hop.replace(/^"|"$|%[\w.-]+/g, '')
  const readings = [text, text.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1')]
  return readings.find((reading) => isIP(reading) !== 0)
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIPv6(address) ? 'ipv6' : 'ipv4'
}
