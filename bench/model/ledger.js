import { WINDOWS, windowOfReplay } from './windows.js'

/**
 * Records what happens to each session and each of its tokens, at the server and in the store, and
 * judges it.
 */
export class Ledger {
  #byDid = new Map()
  #byKey = new Map()

  constructor(world) {
    this.world = world
  }

  /** Begins the history of one session. Each has an account of its own. */
  open() {
    const history = {
      did: `did:plc:${this.#byDid.size}`,
      /** For each token, its presentations; and in order, those that the server rotated. */
      presentations: [],
      rotations: [],
      /** The store commands that took the grant out of the session record. */
      endings: [],
    }
    this.#byDid.set(history.did, history)
    return history
  }

  historyOf(did) {
    return this.#byDid.get(did)
  }

  /**
   * An instance sends a refresh token. It is judged now, against each earlier presentation that may
   * have spent it.
   */
  presented(history, token, by) {
    const presentation = { token, by, sentAt: this.world.clock.now(), windows: undefined }
    history.presentations[token] ??= []
    for (const first of history.presentations[token]) {
      const isInFlight = !first.outcome && !first.by.isKilled
      if (history.isDeleted || (first.isHarmless && !isInFlight)) continue
      const window = windowOfReplay(this.world, history, first, by)
      presentation.windows ??= new Map()
      presentation.windows.set(first, window)
      if (isInFlight) this.#count('twice at once', window, history, first)
      if (first.outcome === 'received') this.#count('after success', window, history, first)
    }
    history.presentations[token].push(presentation)
    return presentation
  }

  rotated(history, presentation) {
    history.rotations.push(presentation)
    this.world.tally.refreshes++
  }

  /**
   * The server has met a spent token, and deletes the grant. Requests can overtake each other on
   * their way to it.
   */
  replayed(history, presentation) {
    const spender = history.rotations[presentation.token - 1]
    history.replay = {
      spender,
      window: presentation.windows?.get(spender) ?? spender?.windows?.get(presentation),
    }
  }

  /**
   * A session has got a 401, or fails when all is well again. That is a loss unless it was signed
   * out.
   */
  lost(history) {
    if (history.isLost || history.isSignedOut) return
    history.isLost = true
    const window = history.isSignInLost ? WINDOWS.signInLost : history.replay?.window
    this.#count('lost', window, history, history.replay?.spender)
  }

  /** An ended session has served a call. It counts once for each cause. */
  returned(history, window) {
    history.returns ??= new Set()
    if (!history.returns.has(window)) this.#count('returned', window, history)
    history.returns.add(window)
  }

  wrote(key, value, command) {
    if (key.startsWith('lease:')) return
    const isGrant = key.startsWith('grant:')
    if (!this.#byKey.has(key)) {
      const history = this.historyOf(value.record.did ?? value.record.active)
      history[isGrant ? 'grantKey' : 'sessionKey'] = key
      this.#byKey.set(key, history)
    }
    const history = this.#byKey.get(key)
    if (isGrant) {
      const spender = value && history.rotations[tokenIn(value) - 2]
      if (!spender || (spender.storedAt && !spender.lostAt)) return
      Object.assign(spender, { storedAt: this.world.clock.now(), lostAt: undefined })
    } else if (!listsGrant(value)) {
      history.endings.push(command)
      history.isUnlisted = true
      // A sign-out that fails before this write excuses no later loss.
      history.isSignedOut ||=
        history.isSigningOut && (!value || value.record.accounts[0].ended === 'ended_elsewhere')
    }
  }

  /** Compares what the new primary holds with what had been written. */
  failedOver(lostWrites, wasReplicaCutOff) {
    const { clock, redis } = this.world
    for (const history of this.#byDid.values()) {
      const [session, grant] = [redis.get(history.sessionKey), redis.get(history.grantKey)]
      history.isSignInLost ||= lostWrites.some(
        ({ key, before }) => key === history.sessionKey && !before,
      )
      if (history.isUnlisted && listsGrant(session)) {
        history.isUnlisted = false
        history.endingLostAt = clock.now()
      }
      if (!grant) continue
      for (const presentation of history.presentations.slice(tokenIn(grant)).flat()) {
        if (presentation.storedAt) presentation.lostAt ??= clock.now()
        presentation.metCutOffReplica ||= wasReplicaCutOff
      }
    }
  }

  #count(harm, window, { did }, first) {
    const { tally, seed, clock } = this.world
    if (window) return tally.excuse(harm, window)
    const token = first ? `, token ${first.token}, first sent at ${first.sentAt} ms` : ''
    tally.breach(harm, `seed ${seed} at ${clock.now()} ms: ${did}${token}`)
  }
}

function tokenIn(grant) {
  return Number(grant.record.refreshToken)
}

function listsGrant(session) {
  return session?.record.accounts[0].grant !== undefined
}
