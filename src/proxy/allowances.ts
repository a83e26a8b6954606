import { LRUCache } from 'lru-cache'
import type { Config } from '../config/config.js'
import { BffError } from '../lib/errors.js'
import { type Clock, HOUR, SECOND } from '../lib/time.js'
import type { Answer, Call } from './call.js'
import { isFair, isModest, type NoteShareReached, type Spender } from './fair-share.js'
import { type Reading, readRateLimit } from './rate-limit-headers.js'

type Kind = 'calls' | 'uploads' | 'repos'
type Named = Pick<Call, 'method' | 'path' | 'headers'>

/** One limit that a PDS sets on our address, as of its latest reply. */
interface Allowance extends Reading {
  kind: Kind
  /** New for each window, so that the holdings of an earlier one are never read again. */
  round: number
  unanswered: number
}

/** Reports the answer to a try, or that none came. */
export type Settle = (answer?: Answer) => void

const MAX_PER_SERVER = 8

/**
 * Shares out the limits that a PDS counts per address, and that all our users there therefore have
 * in common. What is free comes from the PDS's headers, which include our other instances' calls.
 * What an account holds is counted here.
 */
export class Allowances {
  readonly #byServer = new LRUCache<string, Allowance[]>({ max: 5000 })
  readonly #held = new LRUCache<string, number>({ max: 50_000 })
  #rounds = 0

  constructor(
    private readonly config: Pick<Config, 'rateLimitXrpc' | 'defaultAppview' | 'proxyAudiences'>,
    private readonly clock: Clock,
    private readonly noteShareReached: NoteShareReached,
  ) {}

  /** Throws the 429 if the account has had its share of an allowance that this call would spend. */
  check(spender: Spender, call: Named): void {
    if (!spender.sharesAllowances || this.config.rateLimitXrpc === 0) return
    for (const allowance of this.#spentBy(spender.server, call)) {
      const { kind, limit, remaining, unanswered, resetAt } = allowance
      const held = this.#held.get(keyOf(allowance, spender)) ?? 0
      // `remaining` may not include the calls under way here, nor as many again at another
      // instance.
      const unseen = isModest(held, limit) ? 0 : 2 * unanswered
      // An account's first call always goes out. If nothing is left the PDS says so, and either way
      // we learn the truth.
      if (held === 0 || isFair(1, held, remaining - unseen, limit)) continue
      const retryAfter = isFair(1, held, remaining, limit)
        ? 1
        : Math.ceil((resetAt - this.clock.now()) / SECOND)
      this.noteShareReached('allowance', spender)
      const message = `This account has used its share of the ${kind} that ${spender.server} allows this app`
      throw new BffError('RateLimitExceeded', message, { retryAfter })
    }
  }

  /** Counts one try. The PDS counts every request, those that only draw a challenge too. */
  spend(spender: Spender, call: Named): Settle {
    const spent = this.#spentBy(spender.server, call)
    for (const allowance of spent) {
      allowance.unanswered++
      this.#hold(allowance, spender)
    }
    return (answer) => {
      const reading =
        answer && this.#isFromPds(call)
          ? readRateLimit(answer.headers, this.clock.now())
          : undefined
      for (const allowance of spent) {
        allowance.unanswered--
        // A reply describes the tightest limit, so each of the others has at least as much left.
        allowance.remaining = Math.max(allowance.remaining - 1, reading?.remaining ?? 0)
      }
      if (reading) this.#learn(spender, call, reading, spent)
      // The PDS has stopped counting, as when its operator exempts our address.
      else if (spent.length > 0 && answer?.status === 200 && this.#isPlainRead(call, answer)) {
        this.#byServer.delete(spender.server)
      }
    }
  }

  /** For each kind, the smallest part that any PDS has left of it. */
  lowestLeft(): Record<Kind, number> {
    const lowest = { calls: 1, uploads: 1, repos: 1 }
    for (const { kind, remaining, limit, resetAt } of [...this.#byServer.values()].flat()) {
      if (resetAt > this.clock.now()) lowest[kind] = Math.min(lowest[kind], remaining / limit)
    }
    return lowest
  }

  #spentBy(server: string, call: Named): Allowance[] {
    const known = this.#byServer.get(server)
    if (!known) return []
    const now = this.clock.now()
    for (const allowance of known) {
      if (now < allowance.resetAt) continue
      Object.assign(allowance, {
        round: ++this.#rounds,
        remaining: allowance.limit,
        resetAt: now + allowance.window,
      })
    }
    // Bluesky's PDS counts every request as a call, except `getRepo` in exactly that spelling.
    const own = kindOf(call)
    const isCall = call.path !== '/xrpc/com.atproto.sync.getRepo'
    return known.filter(({ kind }) => (kind === 'calls' ? isCall : kind === own))
  }

  #learn(spender: Spender, call: Named, reading: Reading, spent: Allowance[]): void {
    const known = this.#byServer.get(spender.server) ?? []
    let allowance = known.find(({ policy }) => policy === reading.policy)
    const kind = sharedKindOf(call, reading)
    if (!allowance) {
      if (!kind) return
      allowance = { ...reading, kind, round: ++this.#rounds, unanswered: 0 }
      this.#byServer.set(spender.server, [allowance, ...known].slice(0, MAX_PER_SERVER))
    }
    // A limit first seen on an upload can turn out to be the one on all calls.
    if (kind === 'calls') allowance.kind = kind
    const isNewWindow = reading.resetAt > allowance.resetAt + reading.window / 2
    if (isNewWindow) allowance.round = ++this.#rounds
    Object.assign(allowance, reading)
    if (isNewWindow || !spent.includes(allowance)) this.#hold(allowance, spender)
  }

  #hold(allowance: Allowance, spender: Spender): void {
    const key = keyOf(allowance, spender)
    if (spender.sharesAllowances) this.#held.set(key, (this.#held.get(key) ?? 0) + 1)
  }

  /**
   * Some PDSes pass on the headers of the service behind them, and a caller may name a service of
   * their own.
   */
  #isFromPds({ headers }: Named): boolean {
    const service = headers['atproto-proxy']
    return (
      !service || service === this.config.defaultAppview || this.config.proxyAudiences !== undefined
    )
  }

  #isPlainRead(call: Named, { headers }: Answer): boolean {
    return (
      call.method === 'GET' &&
      !call.headers['atproto-proxy'] &&
      kindOf(call) === 'calls' &&
      !headers['ratelimit-limit']
    )
  }
}

function keyOf({ round }: Allowance, { account }: Spender): string {
  return `${round} ${account}`
}

function kindOf({ path }: Named): Kind {
  // A PDS ignores the case of a method's name.
  const name = path.toLowerCase()
  if (name === '/xrpc/com.atproto.repo.uploadblob') return 'uploads'
  return name === '/xrpc/com.atproto.sync.getrepo' ? 'repos' : 'calls'
}

/**
 * The allowance that a reply describes, or undefined if it may be a limit on one account. Only
 * writes have those. At Bluesky's PDS each is either small or counted over an hour or more, and the
 * limit on all calls is neither.
 */
function sharedKindOf(call: Named, { limit, window }: Reading): Kind | undefined {
  const kind = kindOf(call)
  if (kind !== 'calls' || call.method !== 'POST') return kind
  return limit >= 1000 && window < HOUR ? 'calls' : undefined
}
