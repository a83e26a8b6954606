import { Cache } from '../lib/cache.js'
import { BffError } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import type { Secrets } from '../lib/secrets.js'
import { seal, unseal } from './seal.js'
import type { Store, Table } from './store.js'

/**
 * Opens the table whose keys begin with `<kind>:`. It keeps `cached` records opened: one that the
 * store returns unchanged is not decrypted and parsed again. The store is still asked every time.
 */
export type OpenTable = <T>(kind: string, options?: { cached: number }) => Table<T>

export function sealedTables(store: Store, secrets: Secrets, log: Log): OpenTable {
  return (kind, options) =>
    new SealedTable(kind, store, secrets, log, options && new Cache(options.cached))
}

/** The records that have been opened, each with the bytes that it came from. */
type Opened<T> = Cache<{ sealed: string; record: T }>

/** A record is there, but SECRETS does not open it. */
export class UnreadableError extends BffError {}

const MAX_TRIES = 100

class SealedTable<T> implements Table<T> {
  constructor(
    private readonly kind: string,
    private readonly store: Store,
    private readonly secrets: Secrets,
    private readonly log: Log,
    private readonly opened?: Opened<T>,
  ) {}

  async get(id: string): Promise<T | undefined> {
    const key = this.#key(id)
    const sealed = await this.store.get(key)
    if (sealed === undefined) return undefined
    const known = this.opened?.get(id)
    if (known?.sealed === sealed) return known.record
    const record = this.#open(key, sealed)
    this.opened?.offer(id, { sealed, record })
    return record
  }

  async put(id: string, record: T, ttl: number): Promise<T | undefined> {
    const key = this.#key(id)
    let expected: string | undefined
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      if (await this.store.swap(key, expected, this.#seal(key, record), ttl)) {
        const before = expected && unseal(this.secrets, key, expected)
        return before ? (JSON.parse(before) as T) : undefined
      }
      expected = await this.store.get(key)
    }
    throw contended()
  }

  async take(id: string): Promise<T | undefined> {
    const key = this.#key(id)
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const sealed = await this.store.get(key)
      const record = sealed === undefined ? undefined : this.#open(key, sealed)
      if (!record || (await this.store.swap(key, sealed, undefined))) return record
    }
    throw contended()
  }

  async update(
    id: string,
    change: (current: T) => T | null | undefined,
    ttl?: number,
  ): Promise<T | undefined> {
    const key = this.#key(id)
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const sealed = await this.store.get(key)
      if (sealed === undefined) return undefined
      const current = this.#open(key, sealed)
      const next = change(current)
      if (next === undefined) return current
      const value = next === null ? undefined : this.#seal(key, next)
      if (await this.store.swap(key, sealed, value, ttl)) return next ?? undefined
    }
    throw contended()
  }

  async confirm(id: string): Promise<T | undefined> {
    // Defence: replica-wait
    await this.store.replicate?.(this.#key(id))
    return this.get(id)
  }

  #key(id: string): string {
    return `${this.kind}:${id}`
  }

  #seal(key: string, record: T): string {
    return seal(this.secrets, key, JSON.stringify(record))
  }

  #open(key: string, sealed: string): T {
    const text = unseal(this.secrets, key, sealed)
    if (text !== undefined) return JSON.parse(text) as T
    // The record is refused but kept. If SECRETS is what is wrong, mending that setting brings the
    // record back.
    this.log.error({ key }, 'unreadable record: it is damaged, or its secret is not in SECRETS')
    throw new UnreadableError('AuthenticationRequired', `The stored ${this.kind} cannot be read`)
  }
}

function contended(): BffError {
  return new BffError('Overloaded', 'Too many calls are changing the same record')
}
