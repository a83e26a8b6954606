import { LRUCache } from 'lru-cache'
import type { Background } from '../lib/background.js'
import { BffError, isUpstreamError } from '../lib/errors.js'
import { randomId } from '../lib/ids.js'
import { SharedWork } from '../lib/shared-work.js'
import type { Clock } from '../lib/time.js'
import { SECOND, within } from '../lib/time.js'
import { checkLeasable, isLeased, type Lease, tryLease } from '../store/lease.js'
import type { RecentWrites } from '../store/recent-writes.js'
import { untilStored } from '../store/recent-writes.js'
import type { Store } from '../store/store.js'
import type { Renewable, Setback } from './records.js'
import type { Exchanged, Refreshed, Renewal } from './renewal.js'
import { restAfter, setbackAfter, setbackOf } from './setbacks.js'
import type { Leave, Turns } from './turns.js'

export interface RefresherParts {
  clock: Clock
  store: Store
  background: Background
  recentWrites: RecentWrites
  turns: Turns
}

const GONE = { kind: 'gone' } as const

/** How long a call that can do without a refresh waits for one. */
const PATIENCE = 2 * SECOND
const POLL_EVERY = 50
const TAKE_OVER_AFTER = 5 * SECOND
/**
 * How long a caller waits in all. A refresh whose token has been presented goes on without them.
 */
const GIVE_UP_AFTER = 30 * SECOND

/**
 * A refresh token works once, and a server deletes the grant if it sees the token again:
 * https://atproto.com/specs/oauth#tokens-and-session-lifetime. So, across all instances, only the
 * one that holds the record's lease presents it. docs/internals/refreshes.md has the steps.
 *
 * The model in bench/model takes out each statement that is marked as a defence, and must then
 * fail.
 */
export class Refresher<T extends Renewable> {
  readonly #running = new SharedWork<Refreshed<T>>()
  readonly #restingUntil = new LRUCache<string, number>({ max: 10_000 })

  constructor(
    private readonly parts: RefresherParts,
    private readonly renewal: Renewal<T>,
  ) {}

  /**
   * Refreshes a record that is past its `refreshAt`, for a caller that needs a token that works.
   */
  forCall(record: T): Promise<Refreshed<T>> {
    return this.#hasExpired(record) ? this.replace(record) : this.ifQuick(record)
  }

  /**
   * The same for a caller that can do with the old record. It gets that if the server is slow or
   * failing.
   */
  async ifQuick(record: T): Promise<Refreshed<T>> {
    const { clock } = this.parts
    const unchanged = { kind: 'unchanged', record } as const
    if (!record.refreshToken && !this.#hasExpired(record)) return unchanged
    if (clock.now() < (this.#restingUntil.get(record.id) ?? 0)) return unchanged
    const rest = (): Refreshed<T> => {
      this.#restingUntil.set(record.id, clock.now() + restAfter(record, clock.now()))
      return unchanged
    }
    const replaced = this.replace(record).catch((error: unknown) => {
      // A failure of the store leaves no setback on record, so nothing would limit how long an
      // expired token is trusted.
      if (this.#hasExpired(record) && !isUpstreamError(error)) throw error
      return rest()
    })
    return within(PATIENCE, replaced, rest)
  }

  /**
   * Gives a newer version than `stale`. If another instance has already stored one, no token is
   * presented.
   */
  replace(stale: T): Promise<Refreshed<T>> {
    const key = `${stale.id}.${stale.version}`
    const running = this.#running.join(key, () => this.parts.background.run(this.#inTurn(stale)))
    return within(GIVE_UP_AFTER, running, stillUnderWay)
  }

  #hasExpired(record: T): boolean {
    return this.parts.clock.now() >= record.expiresAt
  }

  async #inTurn(stale: T): Promise<Refreshed<T>> {
    // Tokens that another instance has already stored need no turn.
    const current = await this.renewal.table.get(stale.id)
    if (!current || current.version > stale.version) return renewedTo(current)
    if (await this.renewal.endIfBarred?.(current)) return GONE
    const { server, account } = this.renewal.queueOf(stale)
    // Defence: queue
    const leave = await this.parts.turns.take(server, account)
    return this.#awaitLease(stale, leave).finally(leave)
  }

  async #awaitLease(stale: T, leave: Leave): Promise<Refreshed<T>> {
    const { clock, store, recentWrites } = this.parts
    const deadline = clock.now() + GIVE_UP_AFTER
    let watched: { mark?: string; since: number } = { since: 0 }
    while (clock.now() < deadline) {
      // Normally this only reads. If a failover has set the store back to a spent token, it writes
      // ours over that.
      const current = await this.#advanceTo({ ...stale, refreshBegun: undefined })
      if (!current || current.version > stale.version) return renewedTo(current)
      honourRetryAfter(current, clock.now())

      // If `refreshBegun` is set but nobody holds the lease, that instance either crashed, or has
      // new tokens that it cannot write yet. Wait before taking over, or we would replay a spent
      // token. A store error ends this call, so the whole wait is time in which the store was
      // working.
      const mark = current.refreshBegun
      if (mark && (mark !== watched.mark || (await isLeased(store, stale.id)))) {
        watched = { mark, since: clock.now() }
      } else if (mark || !recentWrites.isSettled) {
        // A store that refuses writes keeps the holder out too, and prolongs the pause after a
        // failover. The caller is told that, in place of waiting.
        // Defence: write-check
        await checkLeasable(store, stale.id)
      }
      // Defence: wait
      const isHolderSilent = !mark || clock.now() - watched.since >= TAKE_OVER_AFTER
      // A failover can lose the mark itself, so after a failover every refresh waits that long,
      // marked or not.
      // Defence: failover-pause
      const isStoreSettled = recentWrites.isSettled

      if (isHolderSilent && isStoreSettled) {
        // Defence: lease
        const lease = await tryLease(store, clock, stale.id)
        const outcome = lease && (await this.#refresh(current, lease, leave))
        if (outcome && outcome.kind !== 'unchanged') return outcome
      }
      await clock.sleep(POLL_EVERY)
    }
    return stillUnderWay()
  }

  /**
   * Runs under the lease. The outcome is `unchanged` if another instance has been at the record
   * since `seen` was read, and the caller then starts over.
   */
  async #refresh(seen: T, lease: Lease, leave: Leave): Promise<Refreshed<T>> {
    const { background, clock, recentWrites } = this.parts
    // Defence: mark
    const mark = randomId(12)
    let hasBegun: boolean
    let exchanged: Exchanged<T> | undefined
    try {
      hasBegun = await this.#begin(seen, mark)
      if (hasBegun) exchanged = await this.#present(seen, mark)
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
      return hasBegun ? GONE : { kind: 'unchanged', record: seen }
    }
    // The server is done, and the next refresh need not wait for our write or the look-up.
    leave()
    const next = {
      ...exchanged.next,
      version: seen.version + 1,
      refreshBegun: undefined,
      setback: undefined,
    }
    // Defence: repeated-refresh
    recentWrites.remember(`refresh ${next.id}`, () => this.#advanceTo(next))
    // Defence: prompt-write
    const firstWrite = this.#write(next)
    // The only copy of the new refresh token is in this process until the write succeeds.
    // Defence: write-retry
    const keepWriting = (): Promise<T | undefined> => untilStored(clock, () => this.#write(next))
    const written = firstWrite.catch(keepWriting)
    background.run(written.finally(() => lease.release()))
    const { onceStored = (stored: T) => stored } = exchanged
    const finished = background.run(written.then((stored) => stored && onceStored(stored)))
    // If the first write fails, the callers get that error and the retries go on without them.
    await firstWrite
    return renewedTo(await finished)
  }

  /**
   * Sets the mark, and waits until a replica has it. If that replica is promoted before it gets the
   * new tokens, the mark is what stops other instances from presenting the spent one.
   */
  async #begin(seen: T, mark: string): Promise<boolean> {
    const isOurs = (stored: T | undefined): boolean =>
      stored?.version === seen.version && stored.refreshBegun === mark
    if (!isOurs(await this.#moveMark(seen, seen.refreshBegun, mark))) return false
    return isOurs(await this.renewal.table.confirm(seen.id))
  }

  /**
   * A stale replica that is promoted meanwhile has no mark, so the mark is among the writes to
   * repeat.
   */
  async #present(seen: T, mark: string): Promise<Exchanged<T> | undefined> {
    const { table } = this.renewal
    const { recentWrites } = this.parts
    let isInFlight = true
    function withMark(current: T): T | undefined {
      if (!isInFlight || current.version > seen.version) return undefined
      if (current.version < seen.version) return { ...seen, refreshBegun: mark }
      return current.refreshBegun === mark ? undefined : { ...current, refreshBegun: mark }
    }
    // Defence: repeated-mark
    recentWrites.remember(`mark ${seen.id}`, () => table.update(seen.id, withMark))
    try {
      return await this.renewal.exchange(seen)
    } finally {
      isInFlight = false
      recentWrites.forget(`mark ${seen.id}`)
    }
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
    if (stored && stored.version < next.version) {
      throw new BffError('StoreUnavailable', 'A failover lost a write')
    }
    if (!stored) this.parts.background.run(this.renewal.discard(next))
    return stored
  }

  #advanceTo(next: T): Promise<T | undefined> {
    return this.renewal.table.update(next.id, (current) =>
      current.version < next.version ? next : undefined,
    )
  }
}

function stillUnderWay(): never {
  throw new BffError('UpstreamTimeout', 'A refresh of these tokens is still under way')
}

function renewedTo<T>(record: T | undefined): Refreshed<T> {
  return record ? { kind: 'renewed', record } : GONE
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
