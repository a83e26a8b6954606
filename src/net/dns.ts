import { lookup, Resolver } from 'node:dns/promises'
import { isIP } from 'node:net'
import { BffError } from '../lib/errors.js'
import { SECOND, within } from '../lib/time.js'
import { forbiddenHost, isLocalhost, isPublicAddress } from './guard.js'

export interface DnsOptions {
  dnsServers: readonly string[]
  privateHosts: readonly string[]
}

/** Each address may cost a connection attempt, and a stranger chooses how many there are. */
const MAX_ADDRESSES = 16

export class Dns {
  // Unlike the system's look-up, this one holds no thread, so a stranger's slow name server delays
  // nobody else.
  readonly #resolver = new Resolver({ timeout: 1500, tries: 2 })
  readonly #options: DnsOptions

  constructor(options: DnsOptions) {
    this.#options = options
    if (options.dnsServers.length > 0) this.#resolver.setServers(options.dnsServers)
  }

  /**
   * One answer for each address family, so that neither waits for the other. The socket connects to
   * exactly these addresses, so a name cannot change between check and use.
   */
  addresses(hostname: string): Promise<string[]>[] {
    // `checkUrl` has judged an address that is written in the URL.
    if (isIP(hostname)) return [Promise.resolve([hostname])]
    const isListed = this.#options.privateHosts.includes(hostname)
    if (isListed && (this.#options.dnsServers.length === 0 || isLocalhost(hostname))) {
      return [lookup(hostname, { all: true }).then((found) => found.map(({ address }) => address))]
    }
    return this.#resolve(hostname).map(async (answer) => {
      const found = await answer
      if (isListed || found.every(isPublicAddress)) return found.slice(0, MAX_ADDRESSES)
      throw forbiddenHost(hostname, 'resolves to a private address')
    })
  }

  async txt(name: string): Promise<string[]> {
    try {
      // Node 20 empties a name whose `xn--` label is not good Punycode. An escaped `x` hides the
      // label from that check.
      const escaped = name.replaceAll('.xn--', '.\\120n--')
      return (await this.#resolver.resolveTxt(escaped)).map((chunks) => chunks.join(''))
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException
      if (code === 'ENOTFOUND' || code === 'ENODATA' || code === 'EBADNAME') return []
      throw new BffError(
        code === 'ETIMEOUT' ? 'UpstreamTimeout' : 'UpstreamFailure',
        `DNS for ${name} failed: ${code}`,
      )
    }
  }

  close(): void {
    this.#resolver.cancel()
  }

  /**
   * A family that has no address gives none, and no error that could hide the other's. Only A can
   * deny the name.
   */
  #resolve(hostname: string): Promise<string[]>[] {
    const v4 = this.#resolver.resolve4(hostname).catch(noneIf('ENODATA'))
    // Some name servers deny or ignore AAAA for any name:
    // https://www.rfc-editor.org/rfc/rfc4074#section-4
    const v6 = this.#resolver.resolve6(hostname).catch(noneIf('ENODATA', 'ENOTFOUND'))
    const v6UnlessDenied = v4.then(
      () => v6,
      ({ code }: NodeJS.ErrnoException) =>
        code === 'ENOTFOUND' ? within(SECOND, v6, () => []) : v6,
    )
    return [v4, Promise.race([v6, v6UnlessDenied])]
  }
}

function noneIf(...codes: string[]): (error: NodeJS.ErrnoException) => string[] {
  return (error) => {
    if (codes.includes(error.code ?? '')) return []
    throw error
  }
}
