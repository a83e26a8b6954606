import { LRUCache } from 'lru-cache'
import { Cache } from '../lib/cache.js'
import { BffError, isUpstreamError, messageOf, nameOf } from '../lib/errors.js'
import { DAY, MINUTE, SECOND } from '../lib/time.js'
import type { OAuthClient, Tokens } from '../oauth/client.js'
import { Prover } from '../oauth/dpop.js'
import { isOAuthError } from '../oauth/form.js'
import { AccountChecks, type AccountChecksParts, type Findings } from './account-checks.js'
import type { Blocks } from './blocks.js'
import type { Emit, EndReason } from './events.js'
import { notSignedIn } from './not-signed-in.js'
import {
  expiry,
  type Grant,
  type GrantRef,
  grantRef,
  type LiveAccount,
  type Session,
} from './records.js'
import { Refresher, type RefresherParts } from './refresher.js'
import type { Exchanged, Refreshed } from './renewal.js'
import { isIssuerLongDoubted, isLongGone, isOutageTooLong, isRefused } from './setbacks.js'

export interface OpenGrant {
  grant: Grant
  prover: Prover
}

interface GrantsParts extends RefresherParts, AccountChecksParts {
  cachedSessions: number
  oauth: OAuthClient
  blocks: Blocks
  emit: Emit
}

export function fromTokens(
  tokens: Tokens,
  now: number,
): Pick<Grant, 'accessToken' | 'scope' | 'refreshAt' | 'expiresAt'> {
  // An app that never calls the PDS learns of a revocation only by refreshing, so no token is
  // trusted for over a day.
  const life = Math.min(tokens.expires_in, DAY / SECOND)
  return { accessToken: tokens.access_token, scope: tokens.scope, ...expiry(now, life) }
}

/**
 * Opens grants, caches them and keeps their tokens fresh. The cache does not know when a grant
 * ends, so a caller must have just seen the grant listed in its session record.
 */
export class Grants {
  readonly #cache: Cache<OpenGrant>
  readonly #refresher: Refresher<Grant>
  readonly #checks: AccountChecks
  /** The grants for which a call has lately failed to reach the PDS. */
  readonly #unreached = new LRUCache<string, true>({ max: 10_000, ttl: 10 * MINUTE })

  constructor(private readonly parts: GrantsParts) {
    this.#cache = new Cache(
      parts.cachedSessions,
      ({ grant }) => 1 + Math.floor((grant.accessToken + grant.scope).length / 4096),
    )
    this.#checks = new AccountChecks(parts)
    this.#refresher = new Refresher(parts, {
      table: parts.tables.grants,
      queueOf: ({ issuer, did }) => ({ server: issuer, account: did }),
      endIfBarred: (grant) => this.#endIfBlocked(grant),
      exchange: (grant) => this.#exchange(grant),
      discard: (grant) => parts.grantEnder.revoke(grant),
    })
  }

  /** The grant from the cache or the store. Its token may have expired. */
  async stored(ref: GrantRef): Promise<OpenGrant> {
    return this.#cache.get(ref.id) ?? this.#load(ref)
  }

  /**
   * The grant with a token that should work. Pass `known` if it is at hand, since a full cache may
   * not have kept it.
   */
  async forCall(ref: GrantRef, known?: OpenGrant): Promise<OpenGrant> {
    let open = this.#cache.get(ref.id) ?? known ?? (await this.#load(ref))
    if (open.grant.goneSince !== undefined) open = await this.#unlessGone(open)
    if (this.parts.clock.now() < open.grant.refreshAt) return open
    return this.#afterRefresh(ref, this.#refresher.forCall(open.grant))
  }

  /**
   * The grant, for a caller that vouches for a person without calling their PDS. It refreshes when
   * due, so that an app that only signs people in notices a revocation. An outage upstream does not
   * fail it until that has lasted a week.
   */
  async vouch(session: Session, account: LiveAccount): Promise<Grant> {
    const { clock } = this.parts
    const ref = grantRef(session, account)
    let open = await this.stored(ref)
    // If the handles differ, another instance has seen a new handle.
    if (open.grant.handle !== account.handle) open = await this.#load(ref)
    if (open.grant.goneSince !== undefined) open = await this.#unlessGone(open)
    const grant =
      clock.now() < open.grant.refreshAt ? open.grant : await this.#refreshIfQuick(open.grant)
    return isIssuerLongDoubted(grant, clock.now()) ? this.#unlessIssuerDoubted(grant) : grant
  }

  /** New tokens in place of those of `stale`, which the PDS has refused. */
  replace(stale: Grant): Promise<OpenGrant> {
    return this.#afterRefresh(stale, this.#refresher.replace(stale))
  }

  /** New tokens, whether or not they are due, if the server has given a way to get them. */
  async replaceNow(ref: GrantRef): Promise<void> {
    const { grant } = await this.#load(ref)
    if (grant.refreshToken) await this.replace(grant)
  }

  /**
   * Call this when the account has changed its handle or its DID document through us. It never
   * fails.
   */
  async noteChanged(grant: Grant): Promise<void> {
    // After a failure, the next refresh finds the change.
    await this.parts.background.run(this.#checks.updateAccount(grant)).catch(() => {})
    this.#cache.delete(grant.id)
  }

  /**
   * Call this when a grant's PDS could not be reached. If that happens again, the account may have
   * moved.
   */
  noteUnreached(grant: Grant): void {
    if (this.#unreached.has(grant.id)) {
      this.parts.background.run(this.#checks.recheck(grant).then(() => this.#load(grant)))
    }
    this.#unreached.set(grant.id, true)
  }

  async #load(ref: GrantRef): Promise<OpenGrant> {
    return this.#open(ref, await this.parts.tables.grants.get(ref.id))
  }

  async #refreshIfQuick(due: Grant): Promise<Grant> {
    const refreshed = await this.#refresher.ifQuick(due)
    if (refreshed.kind !== 'unchanged') return (await this.#open(due, refreshed.record)).grant
    const grant = await this.#unlessRefused(due)
    if (!isOutageTooLong(grant, this.parts.clock.now())) return grant
    throw new BffError(
      'UpstreamFailure',
      `${grant.issuer} has not confirmed this session for a week`,
    )
  }

  async #unlessIssuerDoubted(doubted: Grant): Promise<Grant> {
    await this.#checks.recheck(doubted)
    const { grant } = await this.#load(doubted)
    if (!isIssuerLongDoubted(grant, this.parts.clock.now())) return grant
    throw new BffError(
      'UpstreamFailure',
      `For a week, no look-up has confirmed that ${grant.issuer} speaks for this account`,
    )
  }

  async #afterRefresh(ref: GrantRef, refresh: Promise<Refreshed<Grant>>): Promise<OpenGrant> {
    try {
      return await this.#open(ref, (await refresh).record)
    } catch (error) {
      if (isUpstreamError(error)) await this.#unlessRefused(ref)
      throw error
    }
  }

  /**
   * Reads the grant anew, since the store has what the failed refreshes of all instances have met.
   */
  async #unlessRefused(ref: GrantRef): Promise<Grant> {
    const { grant } = await this.#load(ref)
    if (isRefused(grant, this.parts.clock.now())) throw await this.#endedForNow(grant, 'refused')
    return grant
  }

  /**
   * A server may go on issuing tokens for a deleted DID, so the directory's word counts by itself
   * after a while.
   */
  async #unlessGone(open: OpenGrant): Promise<OpenGrant> {
    const { clock } = this.parts
    if (!isLongGone(open.grant, clock.now())) return open
    await this.#checks.recheck(open.grant)
    const latest = await this.#load(open.grant)
    if (isLongGone(latest.grant, clock.now())) {
      throw await this.#endedForNow(latest.grant, 'refused')
    }
    return latest
  }

  /**
   * The 401 for a grant that is refused but kept, so that the session comes back when the cause has
   * gone.
   */
  async #endedForNow(
    { id, session, did }: Grant,
    reason: 'refused' | 'key_removed',
  ): Promise<BffError> {
    this.parts.grantEnder.noteStopped(id)
    return notSignedIn(await this.parts.tables.sessions.get(session), did, reason)
  }

  async #open(ref: GrantRef, grant: Grant | undefined): Promise<OpenGrant> {
    if (!grant) {
      this.#cache.delete(ref.id)
      // Usually the grant has been ended, and the session record says why. If it is still listed,
      // Redis has dropped it.
      throw notSignedIn(await this.parts.grantEnder.endGrant(ref, 'expired'), ref.did)
    }
    if (!this.parts.oauth.canSign(grant)) throw await this.#endedForNow(grant, 'key_removed')
    const cached = this.#cache.get(grant.id)
    if (cached && cached.grant.version > grant.version) return cached
    const isSameToken = cached?.grant.accessToken === grant.accessToken
    const open = {
      grant,
      prover: isSameToken ? cached.prover : new Prover(grant.dpopKey, grant.accessToken),
    }
    this.#cache.offer(grant.id, open)
    return open
  }

  /** A block has ended every grant, but a failover or a backup can bring one back. */
  async #endIfBlocked(grant: Grant): Promise<boolean> {
    if (!(await this.parts.blocks.has(grant.did))) return false
    await this.parts.grantEnder.endGrant(grant, 'blocked')
    return true
  }

  /** Spends the refresh token, and meanwhile looks the account up. */
  async #exchange(grant: Grant): Promise<Exchanged<Grant> | undefined> {
    const { emit, grantEnder, tables } = this.parts
    const findings = this.#checks.lookUp(grant)
    const outcome = await this.#askServer(grant).catch((error: unknown) =>
      this.#onFailure(grant, error, findings),
    )
    if (typeof outcome !== 'string') {
      emit({ type: 'refreshed', did: grant.did })
      return {
        next: outcome,
        onceStored: async (stored) => this.#checks.apply(stored, await findings),
      }
    }
    // A server that the account has left refuses the grant too, and the move is then the truer
    // reason.
    const { issuer = grant.issuer } = (await findings).home ?? {}
    await grantEnder.endGrant(grant, issuer === grant.issuer ? outcome : 'moved')
    await tables.grants.take(grant.id)
    return undefined
  }

  async #askServer(grant: Grant): Promise<Grant | EndReason> {
    if (!grant.refreshToken) return 'expired'
    try {
      const tokens = await this.parts.oauth.refresh(grant, grant.refreshToken)
      if (tokens.sub !== grant.did) return 'revoked'
      const refreshToken = tokens.refresh_token ?? grant.refreshToken
      return { ...grant, ...fromTokens(tokens, this.parts.clock.now()), refreshToken }
    } catch (error) {
      if (isOAuthError(error, 'invalid_grant')) return 'revoked'
      throw error
    }
  }

  /**
   * The findings count even so: the server may be failing because the account has moved or gone.
   */
  async #onFailure(grant: Grant, error: unknown, findings: Promise<Findings>): Promise<EndReason> {
    this.parts.emit({
      type: 'refresh_failed',
      did: grant.did,
      error: nameOf(error),
      cause: messageOf(error),
    })
    if (await this.#checks.apply(grant, await findings)) throw error
    return 'moved'
  }
}
