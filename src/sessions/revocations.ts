import { setMaxListeners } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'
import pLimit, { type LimitFunction } from 'p-limit'
import { type BffError, isError, messageOf } from '../lib/errors.js'
import type { Log } from '../lib/log.js'
import { HOUR, MINUTE, SECOND } from '../lib/time.js'
import type { OAuthClient } from '../oauth/client.js'
import { OAuthError } from '../oauth/form.js'
import type { Authorized } from './records.js'

export type Revocable = Omit<Authorized, 'pds' | 'handle'>

const AT_ONCE_PER_SERVER = 8
const PAUSES = [SECOND, 5 * SECOND, 30 * SECOND, 2 * MINUTE]
const LONGEST_PAUSE = 5 * MINUTE
/**
 * Past this many waiting revocations we give up one that failed or would have to queue, so that a
 * dead or slow server cannot fill our memory.
 */
const MAX_WAITING = 10_000

/**
 * Tells servers to forget grants that have ended here:
 * https://www.rfc-editor.org/rfc/rfc7009#section-2.1
 */
export class Revocations {
  readonly #queues = new Map<
    string,
    { limit: LimitFunction; size: number; isAbandoned?: boolean }
  >()
  readonly #closing = new AbortController()
  /** The servers that were lately logged as unable to revoke. */
  readonly #logged = new LRUCache<string, true>({ max: 1000, ttl: HOUR })
  #waiting = 0

  constructor(private readonly parts: { oauth: OAuthClient; log: Log }) {
    setMaxListeners(0, this.#closing.signal)
  }

  /** Tries again after an outage, for a few minutes. It never rejects. */
  async revoke(grant: Revocable): Promise<void> {
    const { signal } = this.#closing
    this.#waiting++
    for (const pause of [...PAUSES, undefined]) {
      const error = await this.#inTurn(grant).catch((thrown: unknown) => thrown)
      if (!error) break
      if (!pause || !isPassing(error) || signal.aborted || this.#waiting > MAX_WAITING) {
        this.parts.log.warn({ did: grant.did, cause: messageOf(error) }, 'revocation failed')
        break
      }
      const asked = Math.min((error.retryAfter ?? 0) * SECOND, LONGEST_PAUSE)
      await sleep(Math.max(pause, asked), undefined, { signal }).catch(() => {})
    }
    this.#waiting--
  }

  /**
   * Gives each waiting revocation its last try now. A server that fails one is not asked for the
   * rest.
   */
  close(): void {
    this.#closing.abort()
  }

  async #inTurn(grant: Revocable): Promise<void> {
    const queue = this.#queues.get(grant.issuer) ?? { limit: pLimit(AT_ONCE_PER_SERVER), size: 0 }
    if (this.#waiting > MAX_WAITING && queue.size >= AT_ONCE_PER_SERVER) {
      throw new Error('too many revocations are waiting')
    }
    this.#queues.set(grant.issuer, queue)
    queue.size++
    try {
      await queue.limit(async () => {
        if (queue.isAbandoned) throw new Error('the server was failing at shutdown')
        const isRevoked = await this.parts.oauth
          .revoke(grant, grant.refreshToken ?? grant.accessToken)
          .catch((error: unknown) => {
            queue.isAbandoned ||= this.#closing.signal.aborted && isPassing(error)
            throw error
          })
        if (!isRevoked) this.#noteNoEndpoint(grant.issuer)
      })
    } finally {
      if (--queue.size === 0) this.#queues.delete(grant.issuer)
    }
  }

  #noteNoEndpoint(issuer: string): void {
    if (this.#logged.has(issuer)) return
    this.#logged.set(issuer, true)
    this.parts.log.warn(
      { issuer },
      'the server lists no revocation_endpoint, so a sign-out ends the grant only here',
    )
  }
}

function isPassing(error: unknown): error is BffError {
  if (error instanceof OAuthError) {
    return error.code === undefined || error.code === 'use_dpop_nonce'
  }
  return isError(error, 'UpstreamFailure', 'UpstreamTimeout')
}
