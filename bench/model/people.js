import { HOME } from './instance.js'
import { TOKEN_LIFE } from './server.js'
import { windowOfReturn } from './windows.js'

/** The browsers. They sign in, call any instance, sign out, and tell the ledger what they meet. */
export class People {
  /**
   * The histories of the sessions in use. An ended one is tried for a while longer, in case it
   * returns.
   */
  current = new Set()

  /** Those of a crowd, which call only once. */
  #returning = []

  constructor(world) {
    this.world = world
  }

  /** One browser, with one session after another, until the faults are over. */
  async browse() {
    const { clock, random, faults } = this.world
    while (!faults.isOver) {
      const history = await this.#signIn()
      if (!history) continue
      this.current.add(history)
      for (let triesLeft = 4; triesLeft > 0; triesLeft -= history.hasEnded ? 1 : 0) {
        await clock.sleep(12_000 + random.below(20_000))
        if (faults.isOver) return
        this.call(history)
        if (random.chance(0.2))
          clock.wake(random.below(random.pick([5, 200, 3000])), () => this.call(history))
        if (random.chance(0.01)) clock.wake(random.below(200), () => this.#signOut(history))
      }
      this.current.delete(history)
    }
  }

  /**
   * Many people sign in, stay away, and return all at once to a slow server. Each tries until they
   * are served.
   */
  async crowd(size) {
    const { clock, random, server, tally } = this.world
    while (this.#returning.length < size) {
      const history = await this.#signIn()
      if (history) this.#returning.push(history)
    }
    await clock.sleep(60_000 + random.below(1_200_000))
    tally.note('crowds at a slow server')
    server.slowUntil = clock.now() + 300_000
    for (const history of this.#returning) void this.#callUntilServed(history)
  }

  async #callUntilServed(history) {
    const { clock, random, faults } = this.world
    while (!faults.isOver && !history.hasEnded && !(await this.call(history, 'proxied'))) {
      await clock.sleep(2000 + random.below(10_000))
    }
  }

  /**
   * A proxied call, one whose token the PDS rejects, or a check of who is signed in. Gives true if
   * it succeeds.
   */
  async call(history, kind = this.world.random.pick(['proxied', 'proxied', 'rejected', 'check'])) {
    const { ledger, product } = this.world
    const instance = this.#anyInstance()
    const { sessions, grants } = instance.core
    const hadEnded = history.hasEnded
    try {
      const session = await sessions.open(history.sessionId)
      if (!session) throw new product.BffError('AuthenticationRequired', 'Nobody is signed in')
      const account = sessions.account(session)
      const window = hadEnded && windowOfReturn(this.world, history)
      if (kind === 'check') await grants.vouch(session, account)
      else {
        const { grant } = await grants.forCall(product.grantRef(session, account))
        if (kind === 'rejected') await grants.replace(grant)
      }
      if (hadEnded && !instance.isKilled) ledger.returned(history, window)
      return true
    } catch (error) {
      this.#expect(error, 401, 502, 503, 504)
      if (error.statusCode !== 401 || instance.isKilled) return false
      history.hasEnded = true
      ledger.lost(history)
      return false
    }
  }

  /**
   * With all well again, each session must refresh once more, and each ended one must still be
   * refused.
   */
  async checkAll() {
    for (const history of [...this.current, ...this.#returning]) {
      if (!(await this.call(history, 'rejected'))) this.world.ledger.lost(history)
    }
  }

  async #signIn() {
    const { clock, random, ledger, faults, product, tally } = this.world
    const [history, instance] = [ledger.open(), this.#anyInstance()]
    const tokens = {
      accessToken: '1',
      refreshToken: '1',
      version: 1,
      ...product.expiry(clock.now(), TOKEN_LIFE),
    }
    const grant = { did: history.did, ...HOME, scope: 'atproto', dpopKey: {}, ...tokens }
    const signingIn = instance.core.sessions
      .signIn(grant, { userAgent: '' })
      .catch((error) => this.#expect(error, 503))
    // A killed instance never answers.
    history.sessionId = await Promise.race([signingIn, clock.sleep(5000)])
    if (!history.sessionId) return clock.sleep(2000)
    if (random.chance(0.02)) faults.aim(instance, history, 0)
    tally.sessions++
    return history
  }

  async #signOut(history) {
    const { random, faults, tally } = this.world
    const instance = this.#anyInstance()
    if (random.chance(0.15)) faults.aim(instance, history, 50)
    try {
      const session = await instance.core.sessions.open(history.sessionId)
      if (!session) return
      history.isSigningOut = true
      await instance.core.grantEnder.end(
        session.id,
        () => true,
        random.pick(['signed_out', 'ended_elsewhere']),
      )
      if (instance.isKilled) return
      history.hasEnded = true
      tally.note('sign-outs')
    } catch (error) {
      this.#expect(error, 503)
    }
  }

  /** A call that goes to a killed instance is never answered. */
  #anyInstance() {
    return this.world.random.pick(this.world.instances)
  }

  #expect(error, ...statuses) {
    const { product, tally, seed } = this.world
    const isExpected = error instanceof product.BffError && statuses.includes(error.statusCode)
    if (!isExpected) tally.breach('unexpected error', `seed ${seed}: ${error.stack}`)
  }
}
