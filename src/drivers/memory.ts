import { LRUCache } from 'lru-cache'
import type { Clock } from '../lib/time.js'
import type { Store } from '../store/store.js'

/**
 * A store for development mode. It serves one process, is lost at exit, and drops the least used
 * keys when full.
 */
export class MemoryStore implements Store {
  readonly #values = new LRUCache<string, { value: string; until: number }>({ max: 50_000 })
  readonly #sets = new LRUCache<string, Map<string, number>>({ max: 10_000 })

  constructor(private readonly clock: Clock) {}

  async get(key: string): Promise<string | undefined> {
    return this.#live(key)?.value
  }

  async swap(
    key: string,
    expected: string | undefined,
    value: string | undefined,
    ttl?: number,
  ): Promise<boolean> {
    const current = this.#live(key)
    if (current?.value !== expected) return false
    const until =
      ttl === undefined ? (current?.until ?? Number.POSITIVE_INFINITY) : this.clock.now() + ttl
    if (value === undefined) this.#values.delete(key)
    else this.#values.set(key, { value, until })
    return true
  }

  async addMember(key: string, member: string, ttl: number): Promise<void> {
    this.#sets.set(key, this.#liveMembers(key).set(member, this.clock.now() + ttl))
  }

  async removeMember(key: string, member: string): Promise<void> {
    this.#sets.get(key)?.delete(member)
  }

  async members(key: string): Promise<string[]> {
    return [...this.#liveMembers(key).keys()]
  }

  #live(key: string): { value: string; until: number } | undefined {
    const entry = this.#values.get(key)
    return entry && entry.until > this.clock.now() ? entry : undefined
  }

  #liveMembers(key: string): Map<string, number> {
    return new Map([...(this.#sets.get(key) ?? [])].filter(([, until]) => until > this.clock.now()))
  }
}
