import { Connection } from './connection.js'

export const HOME = { handle: 'a.test', pds: 'https://pds.test', issuer: 'https://pds.test' }
const log = { info() {}, warn() {}, error() {} }

/** One process: the product's session classes, wired as in `app.ts`. */
export class Instance {
  killedAt

  constructor(world) {
    const { product, server } = world
    this.startedAt = world.clock.now()
    // A killed instance's code is never woken again by its clock, the store or the server.
    this.clock = {
      now: () => world.clock.now(),
      sleep: (ms) =>
        new Promise((resolve) => world.clock.wake(ms, () => !this.isKilled && resolve())),
    }
    this.recentWrites = new product.RecentWrites(this.clock)
    this.store = new Connection(world, this)
    const parts = {
      clock: this.clock,
      store: this.store,
      recentWrites: this.recentWrites,
      tables: product.openSessionTables(product.sealedTables(this.store, [], log)),
      background: new product.Background(),
      config: { sessionIdle: 1e10, sessionMax: 1e10 },
      log,
      emit() {},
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
    this.grantEnder = new product.GrantEnder(parts)
    this.sessions = new product.Sessions({ ...parts, grantEnder: this.grantEnder })
    this.grants = new product.Grants({ ...parts, grantEnder: this.grantEnder })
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
