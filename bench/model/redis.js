/** A primary with one asynchronous replica. Instances reach it through a `Connection`. */
export class Redis {
  /** Grows at each failover. */
  generation = 0
  failedOverAt = Number.NEGATIVE_INFINITY
  downUntil = 0
  frozenUntil = 0
  /**
   * The times in which it answers reads and refuses writes, as with a full disk or too few
   * replicas.
   */
  refusals = []
  #entries = new Map()
  /**
   * The writes that the replica may not have yet, oldest first, each with the entry that it
   * replaced.
   */
  #backlog = []
  /**
   * Until then the replica gets nothing. While it is cut off, the primary also does not count it as
   * connected.
   */
  #stalledUntil = 0
  #cutOffUntil = 0

  /** `lag` is the replica's usual delay. `onWrite` is told of every change. */
  constructor(clock, lag, onWrite) {
    Object.assign(this, { clock, lag, onWrite })
  }

  get(key) {
    const entry = this.#entries.get(key)
    return entry && entry.until > this.clock.now() ? entry.value : undefined
  }

  /** Gives undefined for a refusal. As in the product's script, the comparison comes first. */
  swap(key, expected, value, ttl, command) {
    if (this.get(key) !== expected) return false
    const [now, before] = [this.clock.now(), this.#entries.get(key)]
    if (now < this.refusals.at(-1)?.to) return undefined
    if (expected === undefined && value === undefined) return true
    const until = ttl === undefined ? (before?.until ?? Number.POSITIVE_INFINITY) : now + ttl
    this.#entries.set(key, value === undefined ? undefined : { value, until })
    while (this.#backlog[0]?.copiedAt <= now) this.#backlog.shift()
    this.#backlog.push({ key, before, copiedAt: Math.max(now, this.#stalledUntil) + this.lag })
    this.onWrite(key, value, command)
    return true
  }

  refuseWrites(ms) {
    const now = this.clock.now()
    this.refusals.push({ from: now, to: Math.max(now + ms, this.refusals.at(-1)?.to ?? 0) })
  }

  get isReplicaCutOff() {
    return this.clock.now() < this.#cutOffUntil
  }

  /**
   * How long a wait for the replica takes. With no replica connected, there is nothing to wait for.
   */
  timeToConfirm() {
    return this.isReplicaCutOff
      ? 0
      : Math.max(0, (this.#backlog.at(-1)?.copiedAt ?? 0) - this.clock.now())
  }

  stallReplica(ms, isCutOff) {
    this.#stalledUntil = Math.max(this.#stalledUntil, this.clock.now() + ms)
    // It counts as connected again only once it has caught up.
    if (isCutOff || this.isReplicaCutOff) this.#cutOffUntil = this.#stalledUntil + this.lag
  }

  /** Promotes the replica, and gives the writes that it never got. */
  failOver() {
    const lost = this.#backlog.filter(({ copiedAt }) => copiedAt > this.clock.now())
    for (const { key, before } of lost.reverse()) this.#entries.set(key, before)
    this.#backlog = []
    this.#stalledUntil = this.#cutOffUntil = this.frozenUntil = 0
    this.failedOverAt = this.clock.now()
    this.generation++
    return lost
  }
}
