import { LRUCache } from 'lru-cache'

/**
 * Holds something for each of the sessions in use. Once full, it takes a key only when that is
 * offered a second time soon: entries that pass through unused would push out the useful ones, and
 * keep the garbage collector busy.
 */
export class Cache<Value extends object> {
  readonly #kept: LRUCache<string, Value>
  readonly #offered = new Set<string>()

  /** `weigh` counts an outsized value as several entries. */
  constructor(
    private readonly entries: number,
    weigh: (value: Value) => number = () => 1,
  ) {
    this.#kept = new LRUCache({ maxSize: entries, sizeCalculation: weigh })
  }

  get(key: string): Value | undefined {
    return this.#kept.get(key)
  }

  offer(key: string, value: Value): void {
    const hasRoom = this.#kept.calculatedSize < this.entries
    if (hasRoom || this.#kept.has(key) || this.#offered.delete(key)) this.#kept.set(key, value)
    else if (this.#offered.add(key).size > this.entries) this.#offered.clear()
  }

  delete(key: string): void {
    this.#kept.delete(key)
  }
}
