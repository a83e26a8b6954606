import type { Config } from '../../config/config.js'
import { BffError, isError, messageOf } from '../../lib/errors.js'
import { sha256 } from '../../lib/ids.js'
import type { Log } from '../../lib/log.js'
import { SECOND, within } from '../../lib/time.js'
import { unexpectedStatus } from '../../net/json.js'
import type { Net } from '../../net/net.js'
import { isOAuthError } from '../../oauth/form.js'
import type { AccountStatus } from '../../sessions/accounts.js'
import { skipEnded } from '../../sessions/not-signed-in.js'
import { isUseDue } from '../../sessions/records.js'
import { Refresher, type RefresherParts } from '../../sessions/refresher.js'
import type { Table } from '../../store/store.js'
import type { OpenTable } from '../../store/tables.js'
import type { Provider } from './provider.js'
import type { Link, Place } from './records.js'
import { askWho, requestTokens, type Tokens } from './tokens.js'

interface LinksParts extends RefresherParts {
  config: Config
  log: Log
  openTable: OpenTable
  net: Net
  providers: ReadonlyMap<string, Provider>
}

const ALL_PROVIDERS = ['github', 'google', 'mastodon']

export function linkId(did: string, provider: string): string {
  return sha256(`${provider} ${did}`)
}

/** An account's links: one for each provider. Nothing here touches its atproto session. */
export class Links {
  readonly #table: Table<Link>
  readonly #refresher: Refresher<Link>

  constructor(private readonly parts: LinksParts) {
    this.#table = parts.openTable('link')
    this.#refresher = new Refresher(parts, {
      table: this.#table,
      queueOf: ({ server, id }) => ({ server, account: id }),
      exchange: async (link) => ({ next: await this.#exchange(link) }),
      discard: (link) => this.revoke(link),
    })
  }

  get providerNames(): string[] {
    return [...this.parts.providers.keys()]
  }

  provider(name: string): Provider {
    const provider = this.parts.providers.get(name)
    if (!provider) throw new BffError('NotFound', `${name} is not configured`)
    return provider
  }

  async list(did: string): Promise<AccountStatus['linked']> {
    const found = await Promise.all(this.providerNames.map((name) => this.find(did, name)))
    return found.flatMap((link) => {
      if (!link) return []
      const { provider, userId, name, server, scope, isRevoked } = link
      return { provider, id: userId, name, server, scope, status: isRevoked ? 'revoked' : 'active' }
    })
  }

  async find(did: string, provider: string): Promise<Link | undefined> {
    const link = await this.#table.get(linkId(did, provider)).catch(skipEnded)
    // A link that was made at another server, under earlier settings, does not count.
    const { server } = this.provider(provider)
    return server === undefined || link?.server === server ? link : undefined
  }

  /** Stores a new link in the place of any earlier one. */
  async save(did: string, link: Link): Promise<void> {
    const { config, background, log } = this.parts
    const old = await this.find(did, link.provider)
    await this.#table.put(link.id, link, config.sessionIdle)
    log.info({ did, provider: link.provider }, 'linked')
    if (!old || old.isRevoked) return
    const wasAnother = old.server !== link.server || old.userId !== link.userId
    if (wasAnother || this.canRevokeAlone(old, link)) background.run(this.#retire(old))
  }

  /**
   * Whether `tokens` can be revoked with no harm to `kept`, which may be the same person's link.
   */
  canRevokeAlone(tokens: Tokens, kept: Link): boolean {
    return (
      this.provider(kept.provider).revokesSingly === true && tokens.accessToken !== kept.accessToken
    )
  }

  /** A link with a token that should work. This counts as use. */
  async use(did: string, provider: string): Promise<Link> {
    const { clock, config, log } = this.parts
    const link = usable(provider, await this.find(did, provider))
    const now = clock.now()
    if (isUseDue(now - link.lastUsedAt, config.sessionIdle)) {
      const noteUse = (current: Link): Link => ({ ...current, lastUsedAt: now })
      await this.#table.update(link.id, noteUse, config.sessionIdle).catch((error: unknown) => {
        // The call itself needs no write, and the next one tries again.
        if (!isError(error, 'StoreUnavailable', 'Overloaded')) throw error
        log.warn({ provider, cause: error.message }, 'could not extend a link')
      })
    }
    if (now < link.refreshAt) return link
    return usable(provider, (await this.#refresher.forCall(link)).record)
  }

  /**
   * After a 401 from the API. Gives a newer link if there is one, and throws if the link is dead.
   */
  async recover(link: Link): Promise<Link> {
    // One path's 401 may have a reason of its own, so the verdict comes from a path that every
    // token can read.
    const { status } = await askWho(
      this.parts.net,
      await this.provider(link.provider).site(link),
      link.accessToken,
    )
    if (status !== 401) return link
    return usable(link.provider, (await this.#refresher.replace(link)).record)
  }

  async unlink(did: string, provider: string): Promise<void> {
    if (!(await this.find(did, provider))) return
    const link = await this.#table.take(linkId(did, provider))
    if (link && !link.isRevoked) {
      await within(2 * SECOND, this.parts.background.run(this.#retire(link)), () => {})
    }
  }

  /**
   * Also removes a link that was made under earlier settings, though its server can then not be
   * told.
   */
  async erase(did: string): Promise<void> {
    const { providers, log } = this.parts
    for (const provider of ALL_PROVIDERS) {
      if (providers.has(provider)) await this.unlink(did, provider)
      const left = await this.#table.take(linkId(did, provider))
      if (left && !left.isRevoked) {
        log.warn(
          { provider, server: left.server },
          'a link was erased but not revoked: its settings have changed',
        )
      }
    }
  }

  async revoke(link: Place & Tokens): Promise<void> {
    try {
      const reply = await (await this.provider(link.provider).site(link)).revoke(link)
      if (reply && reply.status >= 300) throw unexpectedStatus(reply)
    } catch (error) {
      this.parts.log.warn({ provider: link.provider, cause: messageOf(error) }, 'revocation failed')
    }
  }

  /**
   * GitHub revokes by access token only, so an expired one is traded first. A refresh in flight
   * revokes its own result.
   */
  async #retire(link: Link): Promise<void> {
    const isSpent = this.parts.clock.now() >= link.expiresAt && !link.refreshBegun
    const latest = isSpent ? await this.#exchange(link).catch(() => link) : link
    if (!latest.isRevoked) await this.revoke(latest)
  }

  async #exchange(link: Link): Promise<Link> {
    const revoked = { ...link, accessToken: '', refreshToken: undefined, isRevoked: true }
    if (!link.refreshToken) return revoked
    try {
      const grant = { grant_type: 'refresh_token', refresh_token: link.refreshToken }
      const site = await this.provider(link.provider).site(link)
      return {
        ...link,
        ...(await requestTokens(this.parts.net, this.parts.clock, site, grant, link)),
      }
    } catch (error) {
      if (isOAuthError(error, 'invalid_grant', 'bad_refresh_token')) return revoked
      throw error
    }
  }
}

function usable(provider: string, link: Link | undefined): Link {
  if (!link) throw new BffError('NotLinked', `This account has no ${provider} link`)
  if (link.isRevoked) {
    throw new BffError('LinkEnded', `${link.server} has withdrawn this link; link it again`)
  }
  return link
}
