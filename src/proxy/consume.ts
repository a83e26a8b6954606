import type { Readable } from 'node:stream'
import { BffError } from '../lib/errors.js'
import { SECOND } from '../lib/time.js'
import { StallTimer } from './stall-timer.js'

export interface BodyLimit {
  bytes: number
  /** What to call the limit in the refusal. */
  name: string
}

const SENDER_STALL = 20 * SECOND

/**
 * Hands over each chunk, and waits while `take` is busy. Unlike `for await` or `pipeline`, a
 * failure leaves the socket open, so that the sender can be told why.
 */
export function consume(
  source: Readable,
  limit: BodyLimit,
  take: (chunk: Buffer) => Promise<unknown> | undefined,
): Promise<void> {
  return new Promise((resolve, reject) => {
    let size = 0
    let busy: Promise<unknown> = Promise.resolve()
    const stall = new StallTimer(SENDER_STALL, () =>
      finish(new BffError('RequestTimeout', 'The body came too slowly')),
    )
    const onClose = (): void => finish(new BffError('InvalidRequest', 'The body was cut short'))
    function finish(error?: unknown): void {
      stall.stop()
      source.off('data', onData).off('close', onClose)
      busy.then(() => (error ? reject(error) : resolve()), reject)
    }
    function onData(chunk: Buffer): void {
      size += chunk.length
      stall.moved(chunk.length)
      const taking = size > limit.bytes ? Promise.reject(tooLarge(limit)) : take(chunk)
      if (!taking) return
      source.pause()
      busy = taking
      taking.then(() => source.resume(), finish)
    }
    if (source.destroyed) return onClose()
    source.on('data', onData).on('close', onClose).on('error', onClose).on('end', finish)
  })
}

export function tooLarge({ bytes, name }: BodyLimit): BffError {
  return new BffError('PayloadTooLarge', `The body is over ${bytes} bytes (${name})`)
}
