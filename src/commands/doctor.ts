import type { Config } from '../config/config.js'
import { settingWarnings } from '../config/warnings.js'
import { reachServers, type Servers } from '../core/servers.js'
import { withRedis } from '../drivers/drivers.js'
import { resolveHandle } from '../identity/handles.js'
import { parseIdentifier } from '../identity/identifier.js'
import type { Identity } from '../identity/identities.js'
import { isError, quote } from '../lib/errors.js'
import { type Clock, SECOND } from '../lib/time.js'
import type { Net } from '../net/net.js'
import type { AuthServer } from '../oauth/discovery.js'
import { isOAuthError } from '../oauth/form.js'
import { declaredScope } from '../oauth/metadata.js'

import { checkAllowed } from '../sessions/not-signed-in.js'
import { newChallenge } from '../sign-in/attempts.js'
import { checkFolder } from './doctor/folder.js'
import { checkDns, checkTemporaryFolder } from './doctor/machine.js'
import { checkRecords } from './doctor/records.js'
import { checkRedis } from './doctor/redis.js'
import { Finding, Report } from './doctor/report.js'
import { checkSite } from './doctor/site.js'

/** Our assertions are dated 10 s back, and the Date header is good to a second or two. */
const MAX_SKEW = 7 * SECOND

/**
 * Checks a deployment as an authorization server would meet it. A check is left out when one that
 * it needs has failed.
 */
export class Doctor {
  readonly #report: Report
  readonly #servers: Servers

  constructor(
    private readonly config: Config,
    private readonly net: Net,
    private readonly clock: Clock,
    print: (line: string) => void,
  ) {
    this.#report = new Report(print)
    this.#servers = reachServers(config, clock, net)
  }

  /** Gives the number of failures. */
  async examine(identifier?: string): Promise<number> {
    const { config, net } = this
    const { redis } = config
    const report = this.#report
    report.pass(
      `Settings${config.development ? ' (development mode: no metadata or keys to fetch)' : ''}`,
    )
    for (const warning of settingWarnings(config)) report.warn(warning)
    if (config.folder) await checkFolder(report, config, config.folder)
    if (redis) {
      await withRedis(config, async (store) => {
        if (await checkRedis(report, config, redis, store)) {
          await checkRecords(report, config, store)
        }
      })
    }
    await checkTemporaryFolder(report)
    if (!(await checkDns(report, config, net))) return report.failures
    if (!config.development && config.clientKeys.length === 0) {
      report.doubt(
        'The site and a sign-in: there is no signing key yet',
        'Start the server, which generates it',
      )
      return report.failures
    }
    if (!config.development) await checkSite(report, config, net)
    const server = await (identifier
      ? this.#findServer(identifier)
      : this.#report.check('DEFAULT_SERVICE supports OAuth', 'Check DEFAULT_SERVICE', () =>
          this.#servers.discovery.forAddress(config.defaultService),
        ))
    if (server && !server.revocation_endpoint) {
      report.warn(
        `${server.issuer} lists no revocation_endpoint: a sign-out deletes our tokens, but that server keeps the grant`,
      )
    }
    if (server) {
      await this.#report.check('The clock', 'Check the connection to that server', () =>
        this.#compareClocks(server),
      )
    }
    if (server && identifier) {
      const name = 'A pushed authorization request (not every server checks our key at this step)'
      await this.#report.check(name, "Check the server's log", () => this.#push(server))
    }
    return report.failures
  }

  async #findServer(text: string): Promise<AuthServer | undefined> {
    const { identities } = this.#servers
    const mend =
      'Check the handle, its _atproto DNS record or /.well-known/atproto-did, and DNS_SERVERS, HANDLE_RESOLVER_URL and PLC_URL'
    const identity = await this.#report.check('The handle and DID document', mend, async () => {
      const identifier = parseIdentifier(text)
      if (identifier.kind === 'handle') return identities.byHandle(identifier.handle)
      if (identifier.kind === 'did') {
        return this.#withSoundHandle(await identities.byDid(identifier.did))
      }
      throw new Finding(`${quote(text)} names no account`, 'Give a handle or a DID')
    })
    if (!identity) return undefined
    await this.#report.check(
      `${identity.did} may sign in`,
      'Add it to ALLOWED_ACCOUNTS',
      async () => checkAllowed(this.config, identity.did),
    )
    return this.#report.check(`${identity.pds} supports OAuth`, "Ask that server's operator", () =>
      this.#servers.discovery.forPds(identity.pds),
    )
  }

  /**
   * An account with a broken handle can still sign in by its DID, but appears as `handle.invalid`.
   */
  async #withSoundHandle(identity: Identity): Promise<Identity> {
    const { did, claimedHandle } = identity
    if (!claimedHandle) {
      throw new Finding(`${did} claims no handle`, "Set a handle at the account's server")
    }
    const found = await resolveHandle(this.net, this.config, claimedHandle)
    if (found === did) return identity
    throw new Error(
      `${did} claims the handle ${claimedHandle}, which points at ${found ?? 'no account'}`,
    )
  }

  async #compareClocks({ issuer }: AuthServer): Promise<void> {
    const { headers } = await this.net.request(`${issuer}/.well-known/oauth-authorization-server`)
    const skew = this.clock.now() - Date.parse(String(headers.date))
    if (Number.isNaN(skew)) {
      throw new Finding(`${issuer} sends no date`, "Compare this machine's clock by hand")
    }
    const gap = `${Math.round(Math.abs(skew) / SECOND)} s ${skew > 0 ? 'ahead of' : 'behind'}`
    if (Math.abs(skew) > MAX_SKEW) {
      throw new Finding(`it is ${gap} ${issuer}`, 'Turn on time synchronisation (NTP)')
    }
  }

  async #push(server: AuthServer): Promise<void> {
    const { oauth } = this.#servers
    const scope = declaredScope(this.config)
    await oauth.push(server, { ...newChallenge().request, scope }).catch((error: unknown) => {
      const wait = 'wait up to an hour if that has just changed, since servers cache our documents'
      if (isError(error, 'UnsupportedServer')) {
        throw new Finding(error.message, `Check SCOPE and OPTIONAL_SCOPE, or ${wait}`)
      }
      if (isOAuthError(error, 'invalid_client')) {
        throw new Finding(error.message, `Check CLIENT_KEYS and the clock, or ${wait}`)
      }
      if (isOAuthError(error, 'invalid_client_metadata')) {
        throw new Finding(error.message, 'Let that server reach PUBLIC_URL')
      }
      throw error
    })
  }
}
