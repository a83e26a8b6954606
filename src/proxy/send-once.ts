import type { IncomingHttpHeaders } from 'node:http'
import type { Dispatcher } from 'undici'
import { BffError } from '../lib/errors.js'
import { SECOND } from '../lib/time.js'
import { type Net, upstreamError } from '../net/net.js'
import type { Answer, Call, Sink } from './call.js'
import type { HeaderMap } from './headers.js'
import { Spool } from './spool.js'
import { StallTimer } from './stall-timer.js'

const STALL = 30 * SECOND
/**
 * Two waits may last this many more stalls: a slow reader's, whose progress shows only when the
 * socket's buffers have emptied, and that for the answer to a large upload, which the server may
 * need a while to store.
 */
const EXTRA_STALLS = 3
const MAX_REPLY_BYTES = 2 ** 31
/** How much of a reply's body is read before it is known whether the reply will be relayed. */
const MAX_HELD_BYTES = 16 * 1024

/** Sends one try of a call, and resolves as soon as the reply's status and headers have come. */
export function sendOnce(
  net: Net,
  origin: string,
  call: Call,
  headers: HeaderMap,
  sink: Sink,
): Promise<Answer> {
  return new Exchange(origin, sink).send(net, call, headers)
}

/**
 * Implements undici's own callbacks, so that a chunk goes from one socket to the other with no
 * stream in between.
 */
class Exchange implements Answer, Dispatcher.DispatchHandler {
  status = 0
  headers: IncomingHttpHeaders = {}
  #state: 'waiting' | 'holding' | 'relaying' | 'over' = 'waiting'
  #controller: Dispatcher.DispatchController | undefined
  /**
   * The one caller that waits at a time: for the headers, for a short body, or for the end of the
   * relay.
   */
  #waiter: { resolve(): void; reject(error: BffError): void } | undefined
  #failure: BffError | undefined
  #onOver: (() => void) | undefined
  #held: Buffer[] = []
  #isComplete = false
  #replyBytes = 0
  #extraStalls = 0
  readonly #stall = new StallTimer(STALL, () => this.#onStall())
  readonly #onLeave = (): void => this.#fail(new BffError('InvalidRequest', 'The caller has left'))

  constructor(
    private readonly origin: string,
    private readonly sink: Sink,
  ) {}

  send(net: Net, call: Call, headers: HeaderMap): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#waiter = { resolve: () => resolve(this), reject }
      if (this.sink.stream.destroyed) return this.#onLeave()
      this.sink.stream.on('close', this.#onLeave)
      let body: unknown = call.body
      if (call.body instanceof Spool) {
        headers['content-length'] = String(call.body.length)
        body = call.body.read((bytes) => this.#stall.moved(bytes))
        this.#extraStalls = EXTRA_STALLS
      }
      const origin = this.origin
      const path = call.path + call.query
      const method = call.method
      // undici takes an async iterable as a body, though its types omit it. The stall timer
      // replaces its two timeouts.
      net.dispatch(
        { origin, path, method, headers, body: body as Buffer, headersTimeout: 0, bodyTimeout: 0 },
        this,
      )
    })
  }

  relay(headers: IncomingHttpHeaders): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure)
      this.#waiter = { resolve, reject }
      this.sink.start(this.status, headers)
      this.#state = 'relaying'
      if (this.#isComplete) {
        return this.#end(this.#held.length > 1 ? Buffer.concat(this.#held) : this.#held[0])
      }
      if (this.#held.length === 0 || this.#write(Buffer.concat(this.#held.splice(0)))) {
        this.#controller?.resume()
      }
    })
  }

  async peekError(): Promise<{ error: string; message: string }> {
    if (!this.#isComplete && this.#state === 'holding' && this.#replyBytes <= MAX_HELD_BYTES) {
      await new Promise<void>((resolve, reject) => {
        this.#waiter = { resolve, reject }
      })
    }
    try {
      const { error, message } = JSON.parse(Buffer.concat(this.#held).toString()) as Record<
        string,
        unknown
      >
      return {
        error: typeof error === 'string' ? error : '',
        message: typeof message === 'string' ? message : '',
      }
    } catch {
      return { error: '', message: '' }
    }
  }

  discard(): void {
    this.#finish()
    // A short body has normally come by the next turn of the event loop, and then the connection is
    // kept.
    if (!this.#isComplete) setImmediate(() => this.#controller?.abort(new Error('discarded')))
  }

  onOver(listener: () => void): void {
    if (this.#state === 'over') listener()
    else this.#onOver = listener
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller
    if (this.#state === 'over') controller.abort(new Error('cancelled'))
  }

  onResponseStart(_controller: unknown, status: number, headers: IncomingHttpHeaders): void {
    if ((status >= 100 && status < 200) || this.#state !== 'waiting') return
    this.status = status
    this.headers = headers
    this.#state = 'holding'
    this.#extraStalls = 0
    this.#stall.restart()
    // These two have no body, whatever length they declare:
    // https://www.rfc-editor.org/rfc/rfc9112#section-6.3
    if (status === 204 || status === 304) {
      headers['content-length'] = undefined
      this.#isComplete = true
    }
    this.#waiter?.resolve()
  }

  onResponseData(controller: Dispatcher.DispatchController, chunk: Buffer): void {
    if (this.#state === 'over' || this.#isComplete) return
    this.#stall.moved(chunk.length)
    this.#replyBytes += chunk.length
    if (this.#replyBytes > MAX_REPLY_BYTES) {
      this.#fail(new BffError('UpstreamFailure', `${this.origin} sent a reply over 2 GiB`))
    } else if (this.#state === 'relaying') {
      this.#write(chunk)
    } else {
      this.#held.push(chunk)
      if (this.#replyBytes <= MAX_HELD_BYTES) return
      controller.pause()
      this.#waiter?.resolve()
    }
  }

  onResponseEnd(): void {
    this.#isComplete = true
    if (this.#state === 'relaying') this.#end()
    else this.#waiter?.resolve()
  }

  onResponseError(_controller: unknown, error: Error): void {
    if (!this.#isComplete) this.#fail(upstreamError(error, this.origin))
  }

  /**
   * Gives false if the reader is behind. The upstream is then paused until the reader has caught
   * up.
   */
  #write(chunk: Buffer): boolean {
    const wasBehind = this.sink.stream.writableNeedDrain
    if (this.sink.stream.write(chunk)) return true
    this.#controller?.pause()
    if (wasBehind) return false
    this.#extraStalls = EXTRA_STALLS
    this.sink.stream.once('drain', () => {
      this.#extraStalls = 0
      this.#controller?.resume()
    })
    return false
  }

  #end(lastChunk?: Buffer): void {
    this.#finish()
    this.sink.stream.end(lastChunk)
    this.#waiter?.resolve()
  }

  #onStall(): void {
    if (this.#extraStalls-- > 0) this.#stall.restart()
    else this.#fail(new BffError('UpstreamTimeout', `The call to ${this.origin} made no progress`))
  }

  #fail(error: BffError): void {
    if (this.#state === 'over') return
    // Once the status has gone out, a broken connection is the only way left to say that the reply
    // is incomplete.
    if (this.#state === 'relaying') this.sink.stream.destroy()
    this.#failure = error
    this.#finish()
    this.#controller?.abort(error)
    this.#waiter?.reject(error)
  }

  #finish(): void {
    if (this.#state === 'over') return
    this.#state = 'over'
    this.#stall.stop()
    this.sink.stream.off('close', this.#onLeave)
    this.#onOver?.()
  }
}
