import { BffError, isError } from '../lib/errors.js'
import { type Clock, SECOND, within } from '../lib/time.js'
import { migrate, NewerFormatError, type Step } from './migrate.js'
import type { Store } from './store.js'

/**
 * Wraps a store, and migrates it to the current format before the first operation goes through.
 * Because the migration can wait until then, a process can start while Redis is away. That matters:
 * it serves the client metadata that authorization servers fetch during the other instances'
 * refreshes.
 */
export class MigratingStore implements Store {
  #isOpen = false
  #opening: Promise<void> | undefined

  constructor(
    private readonly store: Store,
    private readonly steps: readonly Step[],
    private readonly clock: Clock,
    private readonly onError: () => void,
  ) {}

  /** Rejects only for a fault that waiting will not mend, such as a newer format. */
  async start(): Promise<void> {
    await this.#open().catch((error: unknown) => {
      if (!isError(error, 'StoreUnavailable', 'Overloaded') || error instanceof NewerFormatError)
        throw error
    })
  }

  get(key: string): Promise<string | undefined> {
    return this.#pass(() => this.store.get(key))
  }

  swap(
    key: string,
    expected: string | undefined,
    value: string | undefined,
    ttl?: number,
  ): Promise<boolean> {
    return this.#pass(() => this.store.swap(key, expected, value, ttl))
  }

  addMember(key: string, member: string, ttl: number): Promise<void> {
    return this.#pass(() => this.store.addMember(key, member, ttl))
  }

  removeMember(key: string, member: string): Promise<void> {
    return this.#pass(() => this.store.removeMember(key, member))
  }

  members(key: string): Promise<string[]> {
    return this.#pass(() => this.store.members(key))
  }

  replicate(key: string): Promise<void> {
    return this.#pass(async () => this.store.replicate?.(key))
  }

  #open(): Promise<void> {
    this.#opening ??= migrate(this.store, this.steps, this.clock)
      .then(() => {
        this.#isOpen = true
      })
      .finally(() => {
        this.#opening = undefined
      })
    return this.#opening
  }

  async #pass<T>(operation: () => Promise<T>): Promise<T> {
    try {
      if (!this.#isOpen) await within(2.5 * SECOND, this.#open(), stillMigrating)
      return await operation()
    } catch (error) {
      this.onError()
      // An embedding application's own store may put anything in its errors, a password included,
      // so they are replaced.
      throw error instanceof BffError
        ? error
        : new BffError('StoreUnavailable', 'The session store failed')
    }
  }
}

function stillMigrating(): never {
  throw new BffError('StoreUnavailable', 'The store is being migrated')
}
