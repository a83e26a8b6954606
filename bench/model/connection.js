const COMMAND_TIMEOUT = 2000

/**
 * One instance's `Store`. It behaves as `RedisStore` does: commands keep their order, fail at once
 * while there is no connection and after 2 s without a reply, and a reconnection is announced
 * before any reply is.
 */
export class Connection {
  /**
   * The times in which this instance could not reach Redis. In a stall, its commands waited and did
   * not fail.
   */
  gaps = []
  connectedAt = 0
  /** Which primary it met at its start, unless its first try at connecting failed. */
  firstGeneration
  /** How many of the next writes are applied and then lose their reply. */
  repliesToLose = 0
  isClosed = false
  #isUp = true
  #cutUntil = 0
  #generation
  #pending = new Set()
  #lastArrival = 0
  #lastReply = 0

  constructor(world, instance) {
    Object.assign(this, { world, instance })
    const { clock, redis } = world
    this.connectedAt = clock.now()
    // A first try at connecting that fails counts as a failover.
    if (clock.now() < Math.max(redis.downUntil, redis.frozenUntil)) this.drop()
    else this.#generation = this.firstGeneration = redis.generation
  }

  get(key) {
    return this.#send(() => this.world.redis.get(key))
  }

  async swap(key, expected, value, ttl) {
    const isSwapped = await this.#send((command) => {
      if (this.repliesToLose > 0 && this.repliesToLose--)
        this.world.clock.wake(0, () => this.drop())
      return this.world.redis.swap(key, expected, value, ttl, command)
    })
    if (isSwapped === undefined) throw this.#unavailable()
    return isSwapped
  }

  async replicate() {
    const { clock, redis } = this.world
    const deadline = clock.now() + COMMAND_TIMEOUT
    const wait = await this.#send(() => redis.timeToConfirm())
    if (wait === 0) return
    const { connectedAt } = this
    const isInTime = clock.now() + wait <= deadline
    await this.instance.clock.sleep(isInTime ? wait : Math.max(0, deadline - clock.now()))
    if (!isInTime || !this.#isUp || this.connectedAt !== connectedAt) throw this.#unavailable()
  }

  // The account index plays no part in a refresh, so it is not kept. Its commands take time and can
  // fail.
  addMember() {
    return this.#send(() => {})
  }

  removeMember() {
    return this.#send(() => {})
  }

  /**
   * Breaks the connection for at least `ms`. Commands that are on their way may still be applied.
   */
  drop(ms = 0) {
    const { clock } = this.world
    this.#cutUntil = Math.max(this.#cutUntil, clock.now() + ms)
    if (!this.#isUp || this.isClosed) return
    this.#isUp = false
    const gap = { from: clock.now(), to: Number.POSITIVE_INFINITY }
    this.gaps.push(gap)
    for (const { reject } of this.#pending) reject(this.#unavailable())
    this.#pending.clear()
    this.#reconnect(gap)
  }

  /** Call this when Redis freezes. */
  stall(ms) {
    const { clock } = this.world
    this.gaps.push({ from: clock.now(), to: clock.now() + ms, isStall: true })
    if (ms >= COMMAND_TIMEOUT) clock.wake(COMMAND_TIMEOUT, () => this.drop())
  }

  #reconnect(gap) {
    const { clock, random, redis } = this.world
    const backAt = () => Math.max(this.#cutUntil, redis.downUntil, redis.frozenUntil, clock.now())
    clock.wake(backAt() - clock.now() + 50 + random.below(200), () => {
      if (this.isClosed) return
      if (backAt() > clock.now()) return this.#reconnect(gap)
      const isSameServer = this.#generation === redis.generation
      this.#isUp = true
      this.#generation = redis.generation
      gap.to = this.connectedAt = this.#lastArrival = this.#lastReply = clock.now()
      // A failover ends a stall early.
      for (const stall of this.gaps) stall.to = Math.min(stall.to, clock.now())
      if (isSameServer) this.instance.recentWrites.repeatWithoutPause()
      else this.instance.recentWrites.repeatAll()
    })
  }

  #send(apply) {
    const { clock, random, redis, latency } = this.world
    return new Promise((resolve, reject) => {
      if (this.isClosed) return
      if (!this.#isUp) return reject(this.#unavailable())
      const command = { by: this.instance, reject }
      const { generation } = redis
      this.#pending.add(command)
      this.#lastArrival = Math.max(
        this.#lastArrival,
        redis.frozenUntil,
        clock.now() + 1 + random.below(latency),
      )
      clock.after(this.#lastArrival - clock.now(), () => {
        if (generation !== redis.generation) return
        const result = apply(command)
        this.#lastReply = Math.max(this.#lastReply, clock.now() + 1 + random.below(latency))
        clock.wake(this.#lastReply - clock.now(), () => {
          if (this.#pending.delete(command) && !this.isClosed) resolve(result)
        })
      })
    })
  }

  #unavailable() {
    return new this.world.product.BffError('StoreUnavailable', 'Redis is unavailable')
  }
}
