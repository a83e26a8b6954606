import type { IncomingHttpHeaders } from 'node:http'
import type { Readable, Writable } from 'node:stream'
import type { Body } from './body.js'
import type { HeaderMap } from './headers.js'
import type { Target } from './method-policy.js'

/** A request as it arrives, with its body unread. */
export interface Incoming {
  method: string
  url: string
  headers: IncomingHttpHeaders
  raw: Readable
}

export interface Call extends Target {
  method: string
  headers: HeaderMap
  body?: Body
}

/** The upstream refused our credential and did nothing, so the call may be sent again. */
export type Challenge = 'nonce' | 'token'

/** Where a call goes and what authorises it. The origin never comes from the request. */
export interface Upstream {
  readonly origin: string
  /** A cheap authorised GET, to meet any challenge before a large body is on its way. */
  readonly probe?: string
  /** The headers that authorise one attempt. */
  authorize(call: Call): HeaderMap
  inspect(status: number, headers: IncomingHttpHeaders): Challenge | undefined
  renewToken(): Promise<void>
}

/** Takes the final reply. When its stream closes early, the call is cancelled. */
export interface Sink {
  readonly stream: Writable
  start(status: number, headers: IncomingHttpHeaders): void
}
