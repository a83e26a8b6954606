import { LRUCache } from 'lru-cache'
import type { Background } from '../lib/background.js'
import { BffError, isUpstreamError } from '../lib/errors.js'
import { randomId } from '../lib/ids.js'
import type { Clock } from '../lib/time.js'
import { SECOND, within } from '../lib/time.js'
import { checkLeasable, isLeased, type Lease, tryLease } from '../store/lease.js'
import type { RecentWrites } from '../store/recent-writes.js'
import { untilStored } from '../store/recent-writes.js'
import type { Store, Table } from '../store/store.js'
import type { Renewable, Setback } from './records.js'
import { restAfter, setbackAfter, setbackOf } from './setbacks.js'

export interface RefresherParts {
  clock: Clock
  store: Store
  background: Background
  recentWrites: RecentWrites
}

/** What differs between refreshing a grant and refreshing a linked account. */
export interface Renewal<T> {
  table: Table<T>
  /**
   * Spends the refresh token. Gives the new tokens, or undefined after ending the record on a
   * definite verdict.
   */
  exchange(current: T): Promise<Exchanged<T> | undefined>
  /** Revokes tokens that arrived after their record was removed. */
  discard(orphan: T): Promise<void>
}

export interface Exchanged<T> {
  next: T
  /**
   * Work that must not delay the storing of the new tokens. The callers wait for it, and get the
   * record that it gives.
   */
  onceStored?(stored: T): Promise<T | undefined>
}

/** How long a call that can do without a refresh waits for one. */
const PATIENCE = 2 * SECOND
const POLL_EVERY = 50
const TAKE_OVER_AFTER = 5 * SECOND
const GIVE_UP_AFTER = 45 * SECOND

/**
 * A refresh token works once, and a server deletes the grant if it sees the token again:
 * https://atproto.com/specs/oauth#tokens-and-session-lifetime. So, across all instances, only the
 * one that holds the record's lease presents it. docs/sessions.md walks through the steps. Every
 * method gives undefined if the record is gone.
 */
export class Refresher<T extends Renewable> {
  readonly #running = new Map<string, Promise<T | undefined>>()
  readonly #restingUntil = new LRUCache<string, number>({ max: 10_000 })

  constructor(
    private readonly parts: RefresherParts,
    private readonly renewal: Renewal<T>,
  ) {}

  /**
   * Refreshes a record that is past its `refreshAt`, for a caller that needs a token that works.
   */
  ahead(record: T): Promise<T | undefined> {
    return this.#hasExpired(record) ? this.renew(record) : this.ifQuick(record)
  }

  /**
   * The same for a caller that can do with the old record. It gets that if the server is slow or
   * failing.
   */
  async ifQuick(record: T): Promise<T | undefined> {
    const { clock } = this.parts
    if (!record.refreshToken && !this.#hasExpired(record)) return record
    if (clock.now() < (this.#restingUntil.get(record.id) ?? 0)) return record
    const rest = (): T => {
      this.#restingUntil.set(record.id, clock.now() + restAfter(record, clock.now()))
      return record
    }
    const renewed = this.renew(record).catch((error: unknown) => {
      // A failure of the store leaves no setback on record, so nothing would limit how long an
      // expired token is trusted.
      if (this.#hasExpired(record) && !isUpstreamError(error)) throw error
      return rest()
    })
    return within(PATIENCE, renewed, rest)
  }

  /**
   * Gives a newer version than `stale`. If another instance has already stored one, no token is
   * presented.
   */
  renew(stale: T): Promise<T | undefined> {
    const key = `${stale.id}.${stale.version}`
    let running = this.#running.get(key)
    if (!running) {
      running = this.parts.background.run(
        this.#awaitTurn(stale).finally(() => this.#running.delete(key)),
      )
      this.#running.set(key, running)
    }
    return running
  }

  #hasExpired(record: T): boolean {
    return this.parts.clock.now() >= record.expiresAt
  }

  async #awaitTurn(stale: T): Promise<T | undefined> {
    const { clock, store, recentWrites } = this.parts
    const deadline = clock.now() + GIVE_UP_AFTER
    let watched: { mark?: string; since: number } = { since: 0 }
    while (clock.now() < deadline) {
      // Normally this only reads. If a failover has set the store back to a spent token, it writes
      // ours over that.
      const current = await this.#advanceTo({ ...stale, refreshBegun: undefined })
      if (!current || current.version > stale.version) return current
      honourRetryAfter(current, clock.now())
      // If `refreshBegun` is set but nobody holds the lease, that instance either crashed, or has
      // new tokens that it cannot write yet. Wait before taking over, or we would replay a spent
      // token. A store error ends this call, so the whole wait is time in which the store was
      // working.
      const mark = current.refreshBegun
      if (mark && (mark !== watched.mark || (await isLeased(store, stale.id))))
        watched = { mark, since: clock.now() }
      // A store that refuses writes keeps the holder out too.
      else if (mark) await checkLeasable(store, stale.id)
      // A failover can lose the mark itself, so after a failover every refresh waits that long,
      // marked or not.
      const quietFor = Math.min(
        recentWrites.timeSinceFailover(),
        mark ? clock.now() - watched.since : TAKE_OVER_AFTER,
      )
      if (quietFor >= TAKE_OVER_AFTER) {
        const lease = await tryLease(store, clock, stale.id)
        const outcome = lease && (await this.#refresh(current, lease))
        if (outcome) return outcome.record
      }
      await clock.sleep(POLL_EVERY)
    }
    throw new BffError('UpstreamTimeout', 'A refresh of these tokens is still under way')
  }

  /**
   * Runs under the lease. Gives undefined if the record has changed since `seen` was read, and the
   * caller starts over.
   */
  async #refresh(seen: T, lease: Lease): Promise<{ record: T | undefined } | undefined> {
    const { background, clock, recentWrites } = this.parts
    const mark = randomId(12)
    let hasBegun: boolean
    let exchanged: Exchanged<T> | undefined
    try {
      hasBegun = await this.#begin(seen, mark)
      if (hasBegun) exchanged = await this.renewal.exchange(seen)
    } catch (error) {
      // We cannot tell whether the server spent the token. The mark is lifted, and the next call
      // presents the same token.
      const setback = isUpstreamError(error) ? setbackAfter(seen, error, clock.now()) : undefined
      const lifted = this.#moveMark(seen, mark, undefined, setback)
      background.run(lifted.finally(() => lease.release()))
      // The callers go on to read the setback.
      if (setback) await lifted.catch(() => {})
      throw error
    }
    if (!exchanged) {
      await lease.release()
      return hasBegun ? { record: undefined } : undefined
    }
    const next = {
      ...exchanged.next,
      version: seen.version + 1,
      refreshBegun: undefined,
      setback: undefined,
    }
    recentWrites.remember(`refresh ${next.id}`, () => this.#advanceTo(next))
    const firstWrite = this.#write(next)
    // The only copy of the new refresh token is in this process until the write succeeds.
    const written = firstWrite.catch(() => untilStored(clock, () => this.#write(next)))
    background.run(written.finally(() => lease.release()))
    const { onceStored = (stored: T) => stored } = exchanged
    const finished = background.run(written.then((stored) => stored && onceStored(stored)))
    // If the first write fails, the callers get that error and the retries go on without them.
    await firstWrite
    return { record: await finished }
  }

  /**
   * Sets the mark, and waits until a replica has it. If that replica is promoted before it gets the
   * new tokens, the mark is what stops other instances from presenting the spent one.
   */
  async #begin(seen: T, mark: string): Promise<boolean> {
    if ((await this.#moveMark(seen, seen.refreshBegun, mark))?.refreshBegun !== mark) return false
    return (await this.renewal.table.confirm(seen.id))?.refreshBegun === mark
  }

  #moveMark(
    { id, version }: T,
    from: string | undefined,
    to: string | undefined,
    setback?: Setback,
  ): Promise<T | undefined> {
    return this.renewal.table.update(id, (current) => {
      if (current.version !== version || current.refreshBegun !== from) return undefined
      return { ...current, refreshBegun: to, setback: setback ?? current.setback }
    })
  }

  async #write(next: T): Promise<T | undefined> {
    await this.#advanceTo(next)
    const stored = await this.renewal.table.confirm(next.id)
    if (stored && stored.version < next.version)
      throw new BffError('StoreUnavailable', 'A failover lost a write')
    if (!stored) this.parts.background.run(this.renewal.discard(next))
    return stored
  }

  #advanceTo(next: T): Promise<T | undefined> {
    return this.renewal.table.update(next.id, (current) =>
      current.version < next.version ? next : undefined,
    )
  }
}

function honourRetryAfter(record: Renewable, now: number): void {
  const retryAfter = Math.ceil(((setbackOf(record)?.retryAt ?? now) - now) / SECOND)
  if (retryAfter <= 0) return
  throw new BffError(
    'UpstreamFailure',
    `The server has asked for no refresh for another ${retryAfter} s`,
    {
      retryAfter,
    },
  )
}
