import { Connection } from './connection.js'

export const HOME = { handle: 'a.test', pds: 'https://pds.test', issuer: 'https://pds.test' }
const log = { info() {}, warn() {}, error() {} }

const SETTINGS = { SESSION_IDLE_DAYS: '100', MAX_DEVICES: '0' }
const configs = new WeakMap()

/** One process: the product's core, in simulated surroundings. */
export class Instance {
  killedAt
  /** Its requests to the server that have not been answered or given up. */
  inFlight = 0

  constructor(world) {
    const { product, server } = world
    this.startedAt = world.clock.now()
    // A killed instance's code is never woken again by its clock, the store or the server.
    this.clock = {
      now: () => world.clock.now(),
      sleep: (ms) =>
        new Promise((resolve) => world.clock.wake(ms, () => !this.isKilled && resolve())),
    }
    this.recentWrites = new product.RecentWrites(this.clock, () =>
      product.checkLeasable(this.store, 'probe'),
    )
    this.store = new Connection(world, this)
    const servers = {
      identities: {
        byDid: () => this.#lookUp(world),
        verifiedHandle: async ({ claimedHandle }) => claimedHandle,
      },
      discovery: { issuerOf: async () => HOME.issuer },
      oauth: {
        canSign: () => true,
        refresh: (grant, token) => server.refresh(this, grant.did, Number(token)),
        revoke: (grant) => server.revoke(this, grant.did),
      },
    }
    if (!configs.has(product)) configs.set(product, product.readConfig(SETTINGS))
    const { clock, store, recentWrites } = this
    this.core = product.buildCore(configs.get(product), {
      clock,
      log,
      store,
      recentWrites,
      servers,
    })
  }

  /**
   * A look-up that fails or finds a new handle leads to writes, which race with refreshes and
   * sign-outs.
   */
  async #lookUp({ random, product, tally }) {
    const trouble =
      random.chance(0.03) && random.pick(['slow look-ups', 'failed look-ups', 'new handles'])
    if (trouble) tally.note(trouble)
    await this.clock.sleep(random.below(trouble === 'slow look-ups' ? 5000 : 150))
    if (trouble === 'failed look-ups')
      throw new product.BffError('UpstreamFailure', 'The directory is down')
    return { pds: HOME.pds, claimedHandle: trouble === 'new handles' ? 'b.test' : HOME.handle }
  }

  get isKilled() {
    return this.killedAt !== undefined
  }

  kill() {
    this.killedAt = this.clock.now()
    this.store.isClosed = true
  }
}
