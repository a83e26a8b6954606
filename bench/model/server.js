export const TOKEN_LIFE = 20
const TIMEOUT = 120_000
/** While it is slow, the server answers one request after another, each in this time. */
const SLOW_SERVICE = 400

/**
 * An authorization server as strict as Bluesky's: a spent refresh token deletes the grant. A
 * grant's tokens are numbered from 1. Each use of one is a `presentation`, which the ledger keeps.
 */
export class Server {
  slowUntil = 0
  #busyUntil = 0

  constructor(world) {
    this.world = world
  }

  refresh(instance, did, token) {
    const { clock, ledger, product, faults } = this.world
    const history = ledger.historyOf(did)
    const presentation = ledger.presented(history, token, instance)
    const { nonce, back, lost, ...fate } = faults.ofRefresh(instance, history)
    const there = fate.there + this.#backlog()
    presentation.rivals = instance.inFlight++
    return new Promise((resolve, reject) => {
      const finish = (outcome, settle) => {
        if (presentation.outcome || instance.isKilled) return
        instance.inFlight--
        Object.assign(presentation, { outcome, finishedAt: clock.now() })
        settle()
      }
      const fail = (outcome, name) =>
        finish(outcome, () => reject(new product.BffError(name, outcome)))
      const refuse = () => reject(new product.OAuthError('refused', { code: 'invalid_grant' }))
      if (there + back > TIMEOUT)
        clock.wake(nonce + TIMEOUT, () => fail('timed out', 'UpstreamTimeout'))

      const leavesAt = clock.now() + nonce
      clock.after(nonce + there, () => {
        presentation.isHarmless = instance.killedAt < leavesAt
        if (presentation.isHarmless) return
        const isGood = lost !== 'request' && this.#spend(history, presentation)
        presentation.isHarmless = !isGood
        clock.wake(back, () => {
          if (lost) return fail('cut', 'UpstreamFailure')
          if (!isGood) return finish('refused', refuse)
          const next = String(token + 1)
          const tokens = {
            access_token: next,
            refresh_token: next,
            expires_in: TOKEN_LIFE,
            scope: 'atproto',
            sub: did,
          }
          finish('received', () => resolve(tokens))
        })
      })
    })
  }

  /** Some revocations fail, so that the server does not hide a session that returns. */
  async revoke(instance, did) {
    if (instance.isKilled) return
    const { ledger, random } = this.world
    await instance.clock.sleep(random.below(200))
    if (random.chance(0.5)) throw new Error('not revoked')
    ledger.historyOf(did).isDeleted = true
  }

  /**
   * How long a request that comes now waits behind the others. The server carries it out even if
   * its sender has left.
   */
  #backlog() {
    const now = this.world.clock.now()
    if (now >= this.slowUntil) return 0
    this.#busyUntil = Math.max(this.#busyUntil, now) + SLOW_SERVICE
    return this.#busyUntil - now
  }

  #spend(history, presentation) {
    const { ledger } = this.world
    if (history.isDeleted) return false
    if (presentation.token === history.rotations.length + 1) {
      ledger.rotated(history, presentation)
      return true
    }
    ledger.replayed(history, presentation)
    history.isDeleted = true
    return false
  }
}
