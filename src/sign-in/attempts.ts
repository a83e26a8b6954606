import type { Background } from '../lib/background.js'
import { BffError } from '../lib/errors.js'
import { randomId, sha256 } from '../lib/ids.js'
import { type Clock, MINUTE } from '../lib/time.js'
import { isLeased, tryLease } from '../store/lease.js'
import type { Store, Table } from '../store/store.js'
import type { OpenTable } from '../store/tables.js'
import type { Outcome } from './records.js'

/**
 * The server allows five minutes, but extends that while a person signs up or fetches a second
 * factor.
 */
export const ATTEMPT_TTL = 30 * MINUTE
const OUTCOME_TTL = MINUTE
const POLL_EVERY = 100

export interface AttemptsParts {
  clock: Clock
  store: Store
  openTable: OpenTable
  background: Background
}

export interface Challenge {
  verifier: string
  /** The members of an authorization request that tie it to the attempt. */
  request: { state: string; code_challenge: string; code_challenge_method: 'S256' }
}

/** A new `state`, and PKCE: https://www.rfc-editor.org/rfc/rfc7636#section-4.2 */
export function newChallenge(): Challenge {
  const verifier = randomId()
  return {
    verifier,
    request: { state: randomId(), code_challenge: sha256(verifier), code_challenge_method: 'S256' },
  }
}

/**
 * Ties together the log lines of one browser's sign-ins. Its login cookie cannot be made from it.
 */
export function browserTag(browser: string | undefined): string | undefined {
  return browser && sha256(`tag ${browser}`).slice(0, 8)
}

/**
 * Sign-ins under way. Each is filed under its `state` and its browser's cookie together, so that no
 * other browser can finish it or use it up: https://www.rfc-editor.org/rfc/rfc9700#section-4.7.1
 */
export class Attempts<T> {
  readonly #attempts: Table<T>
  readonly #outcomes: Table<Outcome>

  constructor(
    private readonly parts: AttemptsParts,
    kind: string,
  ) {
    this.#attempts = parts.openTable(kind)
    this.#outcomes = parts.openTable(`${kind}-outcome`)
  }

  async save(browser: string, state: string, attempt: T): Promise<void> {
    await this.#attempts.put(sha256(`${browser} ${state}`), attempt, ATTEMPT_TTL)
  }

  /**
   * Runs `finish` for the first request only, because a server deletes the grant if its code is
   * redeemed twice: https://www.rfc-editor.org/rfc/rfc6749#section-4.1.2. A browser that reloads
   * never sees the first reply, so its later requests wait for the same outcome. Gives undefined if
   * there is neither an attempt nor a recent outcome.
   */
  async finishOnce(
    browser: string | undefined,
    state: string | undefined,
    finish: (attempt: T) => Promise<Outcome>,
  ): Promise<Outcome | undefined> {
    if (!browser || !state) return undefined
    const { clock, store, background } = this.parts
    const id = sha256(`${browser} ${state}`)
    const deadline = clock.now() + MINUTE
    while (clock.now() < deadline) {
      // The lease is held from before the attempt goes until the outcome is there, so reads in this
      // order miss nothing.
      if (await this.#attempts.get(id)) {
        // A reload closes the first connection, and a shutdown must still wait for the exchange.
        const outcome = await background.run(this.#finishIfFirst(id, finish))
        if (outcome) return outcome
      } else if (!(await isLeased(store, id))) {
        return this.#outcomes.get(id)
      }
      await clock.sleep(POLL_EVERY)
    }
    throw new BffError(
      'UpstreamTimeout',
      'An earlier request for this callback has not finished within a minute',
    )
  }

  async #finishIfFirst(
    id: string,
    finish: (attempt: T) => Promise<Outcome>,
  ): Promise<Outcome | undefined> {
    const lease = await tryLease(this.parts.store, this.parts.clock, id)
    if (!lease) return undefined
    try {
      const attempt = await this.#attempts.take(id)
      if (!attempt) return undefined
      const outcome = await finish(attempt)
      // Only a repeat needs the record, so failing to store it must not fail the first request.
      await this.#outcomes.put(id, outcome, OUTCOME_TTL).catch(() => {})
      return outcome
    } finally {
      await lease.release()
    }
  }
}
