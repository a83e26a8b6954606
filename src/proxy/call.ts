import type { IncomingHttpHeaders } from 'node:http'
import type { Readable, Writable } from 'node:stream'
import type { Target } from '../lib/target.js'
import type { Body } from './body.js'
import type { Spender } from './fair-share.js'
import type { HeaderMap } from './headers.js'

/** A request as it arrives, with its body unread. */
export interface Incoming {
  method: string
  url: string
  headers: IncomingHttpHeaders
  raw: Readable
}

/** What is sent upstream, less the headers that authorise it: those are made anew for each try. */
export interface Call extends Target {
  method: string
  headers: HeaderMap
  body?: Body
  spender: Spender
}

/**
 * Where the reply goes: a socket, or the stream behind the plugin's `fetch`. If it closes early,
 * the call is cancelled.
 */
export interface Sink {
  readonly stream: Writable
  start(status: number, headers: IncomingHttpHeaders): void
}

/** An upstream's reply, with its body unread. Whoever gets one must relay it or discard it. */
export interface Answer {
  readonly status: number
  readonly headers: IncomingHttpHeaders
  /**
   * Streams the reply to the sink under the headers given, and settles when the last byte is
   * written.
   */
  relay(headers: IncomingHttpHeaders): Promise<void>
  discard(): void
  /**
   * The `error` and `message` of a short JSON body, or empty ones. The reply can still be relayed
   * afterwards.
   */
  peekError(): Promise<{ error: string; message: string }>
  /** Calls back once the answer holds no connection any more, however that came about. */
  onOver(listener: () => void): void
}

/**
 * The upstream refused our nonce or token and did nothing else, so the call may be sent again. With
 * `maybe token`, its words could also be about something else, such as a token in the call's body,
 * and it may have acted on the call. `unexplained` is a 401 that names no cause that we know.
 */
export type Challenge = 'nonce' | 'token' | 'maybe token' | 'unexplained'

/**
 * The server that a call is relayed to, and the credentials for it. Its origin never comes from the
 * request.
 */
export interface Upstream {
  readonly origin: string
  /** The path of a cheap authorised GET, which draws any challenge that a call would. */
  readonly probe?: string
  /** The headers that authorise one try. */
  authorize(call: Call): HeaderMap
  challengeIn(answer: Answer): Challenge | undefined | Promise<Challenge | undefined>
  renewToken(): Promise<void>
}

/** A server that gets no credentials, and so has no challenge for us. */
export function withoutCredentials(origin: string): Upstream {
  return { origin, authorize: () => ({}), challengeIn: () => undefined, renewToken: async () => {} }
}
