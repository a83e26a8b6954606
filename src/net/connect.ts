import type { Socket } from 'node:net'
import { buildConnector } from 'undici'
import { BffError } from '../lib/errors.js'
import { SECOND } from '../lib/time.js'
import type { Dns } from './dns.js'
import { keepEarlyReply } from './early-reply.js'

const CONNECT_TIMEOUT = 5 * SECOND
/** Both as recommended in https://www.rfc-editor.org/rfc/rfc8305#section-8 */
const RESOLUTION_DELAY = 50
const ATTEMPT_DELAY = 250
/** These say that we lack a route or an address family, and nothing about the server. */
const NO_ROUTE = /^(ENETUNREACH|EHOSTUNREACH|EADDRNOTAVAIL|EAFNOSUPPORT)$/

/** undici's connector returns the socket, though its types omit that. */
type Dial = (target: buildConnector.Options, done: buildConnector.Callback) => Socket

/**
 * Connects to whichever of a host's addresses first finishes its handshake, TLS included. Node's
 * `autoSelectFamily` will not do: it needs both DNS answers before it begins, and drops a slow
 * handshake when it tries the next address.
 */
export function createConnector(dns: Dns): buildConnector.connector {
  const dial = buildConnector({ timeout: 0 }) as Dial
  return (target, done) => new Race(dial, target, done).run(dns.addresses(target.hostname))
}

class Race {
  /** The untried addresses of each DNS answer. The answers take turns. */
  readonly #queues: string[][] = []
  readonly #sockets = new Set<Socket>()
  #awaitedAnswers = 0
  #hasDialled = false
  #isOver = false
  #dnsError: Error | undefined
  #dialError: Error | undefined
  #nextAttempt: NodeJS.Timeout | undefined
  #deadline: NodeJS.Timeout | undefined

  constructor(
    private readonly dial: Dial,
    private readonly target: buildConnector.Options,
    private readonly done: buildConnector.Callback,
  ) {}

  run(answers: Promise<string[]>[]): void {
    const onLate = (): void =>
      this.#end(new BffError('UpstreamTimeout', `${this.target.host} did not answer in time`))
    this.#deadline = setTimeout(onLate, CONNECT_TIMEOUT)
    this.#awaitedAnswers = answers.length
    for (const answer of answers) {
      answer.then(
        (addresses) => this.#onAnswer(addresses),
        (error: Error) => {
          // One address that the guard refuses rules out the whole host.
          if (error instanceof BffError) return this.#end(error)
          this.#dnsError ??= error
          this.#onAnswer([])
        },
      )
    }
  }

  #onAnswer(addresses: string[]): void {
    if (this.#isOver) return
    this.#awaitedAnswers--
    if (addresses.length > 0) this.#queues.unshift(addresses)
    if (!this.#hasDialled && this.#awaitedAnswers > 0) this.#attemptIn(RESOLUTION_DELAY)
    else if (this.#sockets.size === 0 || !this.#nextAttempt) this.#attempt()
  }

  #attemptIn(ms: number): void {
    this.#nextAttempt = setTimeout(() => this.#attempt(), ms)
  }

  #attempt(): void {
    clearTimeout(this.#nextAttempt)
    this.#nextAttempt = undefined
    if (this.#isOver) return
    const [address, ...rest] = this.#queues.shift() ?? []
    if (rest.length > 0) this.#queues.push(rest)
    if (address) this.#dial(address)
    else if (this.#sockets.size === 0 && this.#awaitedAnswers === 0) {
      // An alias that leads nowhere is answered with no address and no error.
      this.#end(
        this.#dialError ??
          this.#dnsError ??
          Object.assign(new Error('no address'), { code: 'ENODATA' }),
      )
    }
  }

  #dial(address: string): void {
    this.#hasDialled = true
    this.#attemptIn(ATTEMPT_DELAY)
    try {
      // The certificate is checked against `host`, which stays the name.
      const socket = this.dial({ ...this.target, hostname: address }, (...[error]) => {
        this.#sockets.delete(socket)
        if (!error) return this.#end(socket)
        if (!this.#dialError || weight(error) > weight(this.#dialError)) this.#dialError = error
        this.#attempt()
      })
      this.#sockets.add(socket)
    } catch (error) {
      this.#end(error as Error)
    }
  }

  #end(outcome: Socket | Error): void {
    if (this.#isOver) return
    this.#isOver = true
    clearTimeout(this.#deadline)
    clearTimeout(this.#nextAttempt)
    for (const loser of this.#sockets) loser.destroy()
    if (outcome instanceof Error) this.done(outcome, null)
    else this.done(null, keepEarlyReply(outcome))
  }
}

/** When every address fails, the attempt that got furthest gives the cause. */
function weight({ code = '' }: NodeJS.ErrnoException): number {
  if (NO_ROUTE.test(code)) return 0
  return code === 'ECONNREFUSED' ? 1 : 2
}
