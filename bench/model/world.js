import { Clock } from './clock.js'
import { Faults } from './faults.js'
import { Instance } from './instance.js'
import { Ledger } from './ledger.js'
import { People } from './people.js'
import { loadProduct } from './product.js'
import { Random } from './random.js'
import { Redis } from './redis.js'
import { Server } from './server.js'
import { useClock } from './stand-ins/timers.js'
import { Tally } from './tally.js'

const BROWSERS = 4
const FAULTY_TIME = 60 * 60_000
/** Long enough for every fault to pass, and every call to be answered or given up. */
const CALM_TIME = 6 * 60_000
/** At a slow server, so many take longer than the product listens for a reply. */
const CROWD = 400

/** Plays one seed after another, from `seed` on, until `isEnough` is true of the totals. */
export async function explore(product, seed, isEnough) {
  const tally = new Tally()
  do await play(product, seed + tally.seeds++, tally)
  while (!isEnough(tally))
  return tally
}

/** Explores with one defence taken out, until the model fails or has made `refreshes` refreshes. */
export async function hunt(without, seed, refreshes) {
  const isEnough = (tally) => tally.breaches.length > 0 || tally.refreshes >= refreshes
  return explore(await loadProduct(without), seed, isEnough)
}

/**
 * One simulated hour of one deployment. The seed decides its size, its speed and all that happens
 * in it.
 */
async function play(product, seed, tally) {
  const [clock, random] = [new Clock(), new Random(seed)]
  const world = { product, seed, tally, clock, random, latency: random.pick([1, 3, 10, 25]) }
  useClock(clock)
  world.ledger = new Ledger(world)
  world.redis = new Redis(clock, random.pick([1, 1, 20, 150]), (...write) =>
    world.ledger.wrote(...write),
  )
  world.server = new Server(world)
  world.faults = new Faults(world)
  world.people = new People(world)
  world.instances = Array.from({ length: random.pick([2, 3, 3, 4]) }, () => new Instance(world))

  for (let count = 0; count < BROWSERS; count++) world.people.browse()
  if (random.chance(0.1)) world.people.crowd(CROWD)
  world.faults.troubleReplica()
  let isDone = false
  clock.after(FAULTY_TIME, () => {
    world.faults.isOver = true
  })
  clock.wake(FAULTY_TIME + CALM_TIME, async () => {
    for (const { store } of world.instances) store.repliesToLose = 0
    await world.people.checkAll()
    isDone = true
  })
  await clock.runUntil(() => isDone)
}
