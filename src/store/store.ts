/**
 * Where sessions live. Values arrive sealed, and every operation is atomic on one key. Reject when
 * the store is out of reach: an answer of `undefined` says that the record is gone, which signs
 * someone out.
 */
export interface Store {
  get(key: string): Promise<string | undefined>
  /**
   * Compare-and-set: if the key holds `expected`, stores `value` and returns true. `undefined`
   * stands for no value on both sides. The key expires after `ttl` milliseconds; without a `ttl` it
   * keeps the expiry it had.
   */
  swap(
    key: string,
    expected: string | undefined,
    value: string | undefined,
    ttl?: number,
  ): Promise<boolean>
  /** Adds a member to a set, or renews it. Each member expires after its own `ttl` milliseconds. */
  addMember(key: string, member: string, ttl: number): Promise<void>
  removeMember(key: string, member: string): Promise<void>
  members(key: string): Promise<string[]>
  /**
   * For a store with replicas: resolves once earlier writes to this key would survive a failover,
   * or rejects.
   */
  replicate?(key: string): Promise<void>
}

/**
 * Sealed records of one kind. Reading one that cannot be opened throws `AuthenticationRequired`.
 */
export interface Table<T> {
  get(id: string): Promise<T | undefined>
  /** Stores a record whatever was there before, and gives that if it can be opened. */
  put(id: string, record: T, ttl: number): Promise<T | undefined>
  /** Removes a record. Of several callers, one gets it. */
  take(id: string): Promise<T | undefined>
  /**
   * Changes a record only while it exists, and returns what is then stored. `change` gives the new
   * record, `null` to delete it or `undefined` to leave it, and runs again if another writer came
   * first.
   */
  update(
    id: string,
    change: (current: T) => T | null | undefined,
    ttl?: number,
  ): Promise<T | undefined>
  /** Reads a record after waiting until it would survive a failover. */
  confirm(id: string): Promise<T | undefined>
}
