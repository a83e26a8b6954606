import { LRUCache } from 'lru-cache'
import type { Config } from '../config/config.js'
import { BffError } from '../lib/errors.js'
import { type Clock, HOUR, SECOND } from '../lib/time.js'
import type { Answer, Call } from './call.js'
import { isFair, isModest, type NoteShareReached, type Spender } from './fair-share.js'
import { type Reading, readRateLimit } from './rate-limit-headers.js'

type Kind = 'calls' | 'uploads' | 'repos'
type Named = Pick<Call, 'method' | 'path' | 'headers'>

/**
 * One limit that a PDS sets on one of our addresses, as of its latest reply. If we reach the PDS
 * over both IPv4 and IPv6, the same policy has two of these, and only their `resetAt` tells them
 * apart.
 */
interface Allowance extends Reading {
  kind: Kind
  /** New for each window, so that the holdings of an earlier one are never read again. */
  round: number
  unanswered: number
  /** Set from the end of a window until a reply describes the next. */
  isGuessed: boolean
  /** How many replies in a row have described another window of the same policy. */
  missed: number
}

/** Reports the answer to a try, or that none came. */
export type Settle = (answer?: Answer) => void

const MAX_PER_SERVER = 12
const MAX_PER_POLICY = 4
/** A window that has missed this many replies refuses nobody, since our calls go elsewhere. */
const MAX_MISSED = 20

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
      const { kind, limit, remaining, unanswered, resetAt, missed } = allowance
      if (missed >= MAX_MISSED) continue
      const held = this.#held.get(keyOf(allowance, spender)) ?? 0
      // `remaining` may not include the calls under way here, nor as many again at another
      // instance.
      const unseen = isModest(held + 1, limit) ? 0 : 2 * unanswered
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

  /** Counts one try, and gives it back if the answer shows that the PDS did not count it. */
  spend(spender: Spender, call: Named): Settle {
    const spent = this.#spentBy(spender.server, call).map((allowance) => {
      const key = keyOf(allowance, spender)
      allowance.unanswered++
      this.#hold(spender, key, 1)
      return { allowance, key }
    })
    return (answer) => {
      const isFromPds = this.#isFromPds(call)
      const reading =
        answer && isFromPds ? readRateLimit(answer.headers, this.clock.now()) : undefined
      const described = reading && this.#learn(spender.server, call, reading)
      // Only the reply tells which window counted the call.
      if (described) this.#hold(spender, keyOf(described, spender), 1)
      for (const { allowance, key } of spent) {
        allowance.unanswered--
        if (allowance.policy === described?.policy) {
          this.#hold(spender, key, -1)
        } else if (answer && isUncounted(answer)) {
          // A caller's own service could answer so to calls that the PDS did count.
          if (isFromPds) this.#hold(spender, key, -1)
        } else {
          // A reply describes the tightest limit, so each of the others has at least as much left.
          allowance.remaining = Math.max(allowance.remaining - 1, reading?.remaining ?? 0)
        }
      }
      if (reading) return
      // The PDS has stopped counting, as when its operator exempts our address.
      if (spent.length > 0 && answer?.status === 200 && this.#isPlainRead(call, answer)) {
        this.#byServer.delete(spender.server)
      }
    }
  }

  /** For each kind, the smallest part that any PDS has left of it. */
  lowestLeft(): Record<Kind, number> {
    const lowest = { calls: 1, uploads: 1, repos: 1 }
    for (const { kind, remaining, limit, resetAt, missed } of [...this.#byServer.values()].flat()) {
      if (resetAt <= this.clock.now() || missed >= MAX_MISSED) continue
      lowest[kind] = Math.min(lowest[kind], remaining / limit)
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
        isGuessed: true,
      })
    }
    // Bluesky's PDS counts every request as a call, except `getRepo` in exactly that spelling.
    const own = kindOf(call)
    const isCall = call.path !== '/xrpc/com.atproto.sync.getRepo'
    return known.filter(({ kind }) => (kind === 'calls' ? isCall : kind === own))
  }

  /** Gives the allowance that the reading describes, if that is a shared one. */
  #learn(server: string, call: Named, reading: Reading): Allowance | undefined {
    const known = this.#byServer.get(server) ?? []
    const windows = known.filter(({ policy }) => policy === reading.policy)
    const seenKind = sharedKindOf(call, reading)
    // A limit first seen on an upload can turn out to be the one on all calls.
    const kind = seenKind === 'calls' ? seenKind : (windows[0]?.kind ?? seenKind)
    if (!kind) return undefined
    for (const window of windows) {
      window.kind = kind
      window.missed++
    }
    const news = { ...reading, isGuessed: false, missed: 0 }
    const allowance = windowOf(reading, windows)
    if (allowance) return Object.assign(allowance, news)
    const added = { ...news, kind, round: ++this.#rounds, unanswered: 0 }
    this.#byServer.set(server, [added, ...known].slice(0, MAX_PER_SERVER))
    return added
  }

  #hold(spender: Spender, key: string, amount: number): void {
    if (!spender.sharesAllowances) return
    const held = (this.#held.get(key) ?? 0) + amount
    if (held > 0) this.#held.set(key, held)
    else this.#held.delete(key)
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

/** Which of a policy's known windows a reading describes, or undefined if it is one more. */
function windowOf(reading: Reading, windows: Allowance[]): Allowance | undefined {
  const gap = ({ resetAt }: Allowance): number => Math.abs(resetAt - reading.resetAt)
  // Rounding and the reply's time on the way move a window's end a little.
  const tolerance = Math.max(2 * SECOND, reading.window / 100)
  return (
    windows.find((window) => !window.isGuessed && gap(window) <= tolerance) ??
    windows.find((window) => window.isGuessed) ??
    (windows.length < MAX_PER_POLICY ? undefined : windows.sort((a, b) => gap(a) - gap(b))[0])
  )
}

/** On its own methods, Bluesky's PDS checks the parameters, token and input before it counts. */
function isUncounted({ status, headers }: Answer): boolean {
  return status >= 400 && status < 500 && status !== 429 && !headers['ratelimit-limit']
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
