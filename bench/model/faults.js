import { Instance } from './instance.js'

/**
 * Lengths on both sides of the product's limits: 2 s for a command, 3 s for a lease, and 5 s more
 * for a take-over.
 */
const LENGTHS = [20, 500, 1900, 3500, 5000, 6500, 9000, 14_000]

/**
 * Decides what goes wrong, and when. A fault at a random time mostly hits nothing, so most are
 * aimed at work under way.
 */
export class Faults {
  isOver = false
  /** The chance that one fault is followed by another. */
  #runOn
  #kinds = [
    this.#kill,
    this.#outage,
    this.#refuse,
    this.#freeze,
    this.#isolate,
    this.#loseReply,
    this.#failOver,
    this.#failOver,
  ]

  constructor(world) {
    this.world = world
    this.#runOn = world.random.pick([0.1, 0.4, 0.7])
  }

  /**
   * The fate of one request to the server: the time to fetch a nonce, there and back, and which
   * half is lost.
   */
  ofRefresh(instance, history) {
    const { random, redis, tally } = this.world
    const fate = {
      nonce: 0,
      there: 5 + random.below(60),
      back: 5 + random.below(60),
      lost: undefined,
    }
    if (this.isOver) return fate
    if (random.chance(0.1)) fate.nonce = random.below(random.pick([100, 100, 3000]))
    const isAimedAt = random.chance(redis.isReplicaCutOff ? 0.1 : 0.008)
    if (random.chance(isAimedAt ? 0.3 : 0.003)) {
      fate[random.pick(['there', 'back'])] = random.below(
        random.pick([2000, 2000, 10_000, 10_000, 40_000, 150_000]),
      )
      tally.note('slow token requests')
    }
    if (random.chance(0.006)) {
      fate.lost = random.pick(['request', 'request', 'request', 'request', 'reply'])
      tally.note(fate.lost === 'reply' ? 'lost token replies' : 'lost token requests')
    }
    if (isAimedAt) this.aim(instance, history, fate.nonce + fate.there + fate.back)
    return fate
  }

  /**
   * Strikes during or just after work that takes `ms`, while other calls for the same session keep
   * coming.
   */
  aim(instance, history, ms) {
    const { clock, random, latency, instances, people } = this.world
    const strike = () => {
      if (this.isOver) return
      const length = random.pick(LENGTHS)
      random
        .pick(this.#kinds)
        .call(this, length, random.chance(0.8) ? instance : random.pick(instances))
      for (const after of [
        random.below(length),
        length + random.below(300),
        length + random.below(6000),
      ]) {
        clock.wake(after, () => people.call(history))
      }
      // A take-over is most dangerous when its wait ends just as the fault does.
      if (length > 5000) clock.wake(length - 5000 + random.below(300), () => people.call(history))
      // Most windows need two faults together.
      if (random.chance(this.#runOn))
        clock.wake(random.below(random.pick([100, length + 1000, length + 3000])), strike)
    }
    clock.wake(random.below(ms + 8 * latency), strike)
  }

  /**
   * Lets the replica fall behind for a while, and perhaps promotes it then. One that is cut off is
   * not waited for.
   */
  async troubleReplica() {
    const { clock, random, redis, tally } = this.world
    while (true) {
      await clock.sleep(random.below(1_200_000))
      if (this.isOver) return
      const isCutOff = random.chance(0.7)
      const length = 100 + random.below(isCutOff ? 90_000 : 5000)
      redis.stallReplica(length, isCutOff)
      tally.note(isCutOff ? 'replicas cut off' : 'replicas stalled')
      await clock.sleep(length - 1)
      if (random.chance(0.4) && !this.isOver) this.#failOver(random.pick(LENGTHS))
    }
  }

  #kill(length, victim) {
    const { clock, instances, tally } = this.world
    if (victim.isKilled) return
    victim.kill()
    tally.note('killed instances')
    clock.wake(length, () => {
      instances[instances.indexOf(victim)] = new Instance(this.world)
    })
  }

  #outage(length) {
    this.#takeDown(length)
    this.world.tally.note('store outages')
  }

  #refuse(length) {
    this.world.redis.refuseWrites(length)
    this.world.tally.note('times the store refused writes')
  }

  /** Commands wait, and are applied when Redis wakes, even if their sender has given up by then. */
  #freeze(length) {
    const { clock, redis, instances, tally } = this.world
    redis.frozenUntil = Math.max(redis.frozenUntil, clock.now() + length)
    for (const { store } of instances) store.stall(redis.frozenUntil - clock.now())
    tally.note('store freezes')
  }

  #isolate(length, victim) {
    victim.store.drop(length)
    this.world.tally.note('store outages for one instance')
  }

  #loseReply(_length, victim) {
    victim.store.repliesToLose++
    this.world.tally.note('lost store replies')
  }

  #failOver(length) {
    const { clock, random, redis, ledger, people, tally } = this.world
    const wasCutOff = redis.isReplicaCutOff
    const lost = redis.failOver()
    tally.note('writes lost in failovers', lost.length)
    tally.note(wasCutOff ? 'failovers to a cut-off replica' : 'failovers to a connected replica')
    ledger.failedOver(lost, wasCutOff)
    this.#takeDown(length)
    for (const history of people.current)
      clock.wake(length + random.below(2000), () => people.call(history))
  }

  #takeDown(length) {
    const { clock, redis, instances } = this.world
    redis.downUntil = Math.max(redis.downUntil, clock.now() + length)
    for (const { store } of instances) store.drop()
  }
}
