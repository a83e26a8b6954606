import { Writable } from 'node:stream'
import { endOfTurn } from '../lib/end-of-turn.js'
import { BffError, ConnectionError } from '../lib/errors.js'
import type { Meter } from '../lib/meter.js'
import { isReset, type Net, USER_AGENT } from '../net/net.js'
import type { Allowances } from './allowances.js'
import { isLarge } from './body.js'
import type { Answer, Call, Challenge, Sink, Upstream } from './call.js'
import { type NoteShareReached, Pool, type Spender } from './fair-share.js'
import { sendOnce } from './send-once.js'
import { checkStatus } from './status.js'

const MAX_CALLS_PER_ORIGIN = 1024

interface TriesParts {
  net: Net
  allowances: Allowances
  noteShareReached: NoteShareReached
  meter?: Meter
}

/** Sends a call as many times as it takes to get an answer that is no challenge. */
export class Tries {
  readonly #inFlight = new Map<string, Pool>()
  readonly #drawing = new Set<string>()

  constructor(private readonly parts: TriesParts) {}

  /** One number for each upstream that has any. */
  callsInFlight(): number[] {
    return [...this.#inFlight.values()].map(({ used }) => used)
  }

  async untilAnswered(call: Call, upstream: Upstream, sink: Sink): Promise<Answer> {
    const { origin } = upstream
    this.parts.allowances.check(call.spender, call)
    const leave = this.#enter(origin, call)
    try {
      // Some servers hang up on a large body instead of sending their challenge, so a small call
      // draws it first.
      if (isLarge(call.body) && upstream.probe) {
        await checkStatus(
          await this.#repeat(bareGet(upstream.probe, call.spender), upstream, nowhere(sink)),
          origin,
        ).relay({})
      }
      const answer = await this.#repeat(call, upstream, sink)
      if (answer.status === 429) this.parts.meter?.incident('upstream_429')
      answer.onOver(leave)
      return answer
    } catch (error) {
      leave()
      throw error
    }
  }

  /** A write is sent again only after a challenge, which says that it was not carried out. */
  async #repeat(call: Call, upstream: Upstream, sink: Sink): Promise<Answer> {
    // Two tokens: the first renewal may only find the token that another instance stored, and that
    // may be spent too.
    const left = {
      nonce: 2,
      token: 2,
      reset: call.method === 'GET' || call.method === 'HEAD' ? 1 : 0,
    }
    for (;;) {
      let answer: Answer
      try {
        answer = await this.#send(call, upstream, sink)
      } catch (error) {
        if (wasReset(error) && !sink.stream.destroyed && left.reset-- > 0) continue
        throw error
      }
      let challenge = await upstream.challengeIn(answer)
      if (challenge === 'maybe token' || challenge === 'unexplained') {
        challenge = (await this.#isTokenRefused(call.spender, upstream, sink)) ? 'token' : undefined
      }
      if (!challenge) return answer
      answer.discard()
      if (left[challenge]-- === 0) {
        throw new BffError('UpstreamFailure', `${upstream.origin} keeps refusing our ${challenge}`)
      }
      if (challenge === 'token') await upstream.renewToken()
      else this.parts.meter?.incident('nonce_retry')
    }
  }

  /** Sends the probe, only for the nonce in its reply. One at a time for each origin is enough. */
  async drawNonce(spender: Spender, upstream: Upstream, sink: Sink): Promise<void> {
    const { origin } = upstream
    if (this.#drawing.has(origin)) return
    this.#drawing.add(origin)
    await this.#probe(spender, upstream, sink)
    this.#drawing.delete(origin)
  }

  /**
   * If the upstream refuses the token for the probe too, the token is to blame, and the call was
   * not carried out.
   */
  async #isTokenRefused(spender: Spender, upstream: Upstream, sink: Sink): Promise<boolean> {
    let challenge = await this.#probe(spender, upstream, sink)
    if (challenge === 'nonce') challenge = await this.#probe(spender, upstream, sink)
    return challenge === 'token' || challenge === 'maybe token'
  }

  async #probe(spender: Spender, upstream: Upstream, sink: Sink): Promise<Challenge | undefined> {
    if (!upstream.probe) return undefined
    try {
      const answer = await this.#send(bareGet(upstream.probe, spender), upstream, nowhere(sink))
      const challenge = await upstream.challengeIn(answer)
      answer.discard()
      return challenge
    } catch {
      return undefined
    }
  }

  async #send(call: Call, upstream: Upstream, sink: Sink): Promise<Answer> {
    const settle = this.parts.allowances.spend(call.spender, call)
    let answer: Answer | undefined
    try {
      // A signature costs much less when no other work comes between it and the next call's.
      await endOfTurn()
      const headers = Object.assign(upstream.authorize(call), call.headers)
      await endOfTurn()
      answer = await sendOnce(this.parts.net, upstream.origin, call, headers, sink)
      return answer
    } finally {
      settle(answer)
    }
  }

  /** Takes a place among the calls in flight to `origin`, and gives the function that frees it. */
  #enter(origin: string, { spender }: Call): () => void {
    const pool = this.#inFlight.get(origin) ?? new Pool(MAX_CALLS_PER_ORIGIN)
    if (!pool.take(spender.account, 1)) {
      this.parts.noteShareReached('calls_in_flight', spender)
      throw new BffError('Overloaded', `Too many calls are already waiting for ${origin}`)
    }
    this.#inFlight.set(origin, pool)
    return () => {
      pool.giveBack(spender.account, 1)
      if (pool.used === 0) this.#inFlight.delete(origin)
    }
  }
}

function bareGet(path: string, spender: Spender): Call {
  return { method: 'GET', path, query: '', headers: { 'user-agent': USER_AGENT }, spender }
}

function wasReset(error: unknown): boolean {
  return error instanceof ConnectionError && isReset(error.code)
}

/**
 * A sink that throws the reply away, and that closes with the caller's own so that the probe is
 * cancelled too.
 */
function nowhere(caller: Sink): Sink {
  const stream = new Writable({ write: (_chunk, _encoding, done) => done() })
  caller.stream.once('close', () => stream.destroy())
  return { stream, start(): void {} }
}
