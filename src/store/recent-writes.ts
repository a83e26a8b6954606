import { LRUCache } from 'lru-cache'
import { isError } from '../lib/errors.js'
import { type Clock, MINUTE, SECOND } from '../lib/time.js'

type Write = () => Promise<unknown>

const RETRY_EVERY = 250
const FAILOVER_PAUSE = 5 * SECOND

/** Repeats a write until the store takes it. */
export async function untilStored<T>(
  clock: Clock,
  write: () => Promise<T>,
  isWorthIt = (): boolean => true,
): Promise<T | undefined> {
  while (isWorthIt()) {
    try {
      return await write()
    } catch (error) {
      if (!isError(error, 'StoreUnavailable', 'Overloaded')) throw error
      await clock.sleep(RETRY_EVERY)
    }
  }
}

/**
 * Redis can lose its last writes when it restarts or a replica takes its place. An instance
 * therefore remembers its latest refreshes and sign-outs, and writes them again when that has
 * happened.
 */
export class RecentWrites {
  readonly #writes = new LRUCache<string, Write>({ max: 2000 })
  #lastAt = Number.NEGATIVE_INFINITY
  #round = 0
  #isProbing = false
  #isClosed = false

  /** `probe` fails if the store would refuse a write. */
  constructor(
    private readonly clock: Clock,
    private readonly probe: Write = async () => {},
  ) {}

  /**
   * `write` may be run at any later time, so it must do nothing if its change or a newer one is
   * already stored.
   */
  remember(key: string, write: Write): void {
    this.#writes.set(key, write)
  }

  forget(key: string): void {
    this.#writes.delete(key)
  }

  /** Call this when commands may be going to another Redis process than before. */
  repeatAll(): void {
    this.#lastAt = this.clock.now()
    // Defence: writable-pause
    void this.#outlastRefusals()
    this.repeatWithoutPause()
  }

  /**
   * For a reconnection to the same process. Nothing should be lost, so refreshes need not wait for
   * the check.
   */
  repeatWithoutPause(): void {
    const until = this.clock.now() + MINUTE
    const round = ++this.#round
    const isCurrent = (): boolean => round === this.#round && this.clock.now() < until
    for (const write of this.#writes.values()) {
      untilStored(this.clock, write, isCurrent).catch(() => {})
    }
  }

  /** Whether every instance has had the time to repeat its writes since the last failover. */
  get isSettled(): boolean {
    return this.clock.now() - this.#lastAt >= FAILOVER_PAUSE
  }

  /**
   * Nobody can repeat a write while the store refuses them, so the pause begins anew after each
   * refusal.
   */
  async #outlastRefusals(): Promise<void> {
    if (this.#isProbing) return
    this.#isProbing = true
    while (!this.isSettled && !this.#isClosed) {
      await this.probe().catch(() => {
        this.#lastAt = this.clock.now()
      })
      await this.clock.sleep(RETRY_EVERY)
    }
    this.#isProbing = false
  }

  close(): void {
    this.#isClosed = true
    this.#writes.clear()
    this.#round++
  }
}
