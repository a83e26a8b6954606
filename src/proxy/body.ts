import type { IncomingHttpHeaders } from 'node:http'
import type { Readable } from 'node:stream'
import { BffError } from '../lib/errors.js'
import { SECOND } from '../lib/time.js'
import { type BodyLimit, consume, tooLarge } from './consume.js'
import { type NoteShareReached, Pool, type Spender } from './fair-share.js'
import { Spool } from './spool.js'

interface Request {
  method: string
  headers: IncomingHttpHeaders
  raw: Readable
}

/** A request's body, in a form that can be sent any number of times. */
export type Body = Buffer | Spool

const LARGEST_IN_MEMORY = 256 * 1024
const ALL_IN_MEMORY = 64 * 2 ** 20

/**
 * A body that took longer than this to arrive is followed by a second check that the caller is
 * still signed in.
 */
export const SLOW_BODY = SECOND / 10

export function isLarge(body: Body | undefined): boolean {
  return body !== undefined && body.length > LARGEST_IN_MEMORY
}

/** Reads the bodies of proxied calls, within the limits on one body and on all of them together. */
export class Bodies {
  readonly #limit: BodyLimit
  readonly #memory = new Pool(ALL_IN_MEMORY)
  readonly #disk: Pool

  constructor(
    { maxUploadBytes, maxSpoolBytes }: { maxUploadBytes: number; maxSpoolBytes: number },
    private readonly noteShareReached: NoteShareReached,
  ) {
    this.#limit = { bytes: maxUploadBytes, name: 'MAX_UPLOAD_BYTES' }
    this.#disk = new Pool(maxSpoolBytes)
  }

  get bytesInMemory(): number {
    return this.#memory.used
  }

  get bytesSpooled(): number {
    return this.#disk.used
  }

  /** The caller must `release` what it gets. */
  read({ method, headers, raw }: Request, spender: Spender): Promise<HeldBody> | undefined {
    if (method === 'GET' || method === 'HEAD') return undefined
    const held = new HeldBody(this.#memory, this.#disk, spender, this.noteShareReached)
    return held.fill(raw, Number(headers['content-length']) || 0, this.#limit)
  }
}

/**
 * One body, and the room that it takes: in memory while it is small and there is room there, and
 * otherwise on disk.
 */
export class HeldBody {
  #buffer = Buffer.alloc(0)
  #spool: Spool | undefined
  #length = 0
  #diskTaken = 0

  constructor(
    private readonly memory: Pool,
    private readonly disk: Pool,
    private readonly spender: Spender,
    private readonly noteShareReached: NoteShareReached,
  ) {}

  get body(): Body {
    return this.#spool ?? this.#buffer.subarray(0, this.#length)
  }

  /**
   * Room for the declared length is taken first, so that a refusal comes before the upload and not
   * in the middle of it.
   */
  async fill(source: Readable, declared: number, limit: BodyLimit): Promise<this> {
    if (declared > limit.bytes) throw tooLarge(limit)
    try {
      if (!this.#growBuffer(declared)) this.#takeDisk(declared)
      await consume(source, limit, (chunk) => this.#append(chunk))
      return this
    } catch (error) {
      await this.release()
      throw error
    }
  }

  async release(): Promise<void> {
    this.#dropBuffer()
    await this.#spool?.close()
    this.disk.giveBack(this.spender.account, this.#diskTaken)
  }

  /** Chunks are copied, because each keeps alive the whole read from the socket that it came in. */
  #append(chunk: Buffer): Promise<void> | undefined {
    if (this.#diskTaken > 0 || !this.#growBuffer(this.#length + chunk.length)) {
      return this.#appendToSpool(chunk)
    }
    this.#buffer.set(chunk, this.#length)
    this.#length += chunk.length
  }

  async #appendToSpool(chunk: Buffer): Promise<void> {
    this.#takeDisk(this.#length + chunk.length)
    if (!this.#spool) {
      this.#spool = await Spool.create()
      await this.#spool.append(this.#buffer.subarray(0, this.#length))
      this.#dropBuffer()
    }
    await this.#spool.append(chunk)
    this.#length += chunk.length
  }

  #growBuffer(needed: number): boolean {
    const old = this.#buffer
    if (needed <= old.length) return true
    const size = Math.min(Math.max(needed, 2 * old.length), LARGEST_IN_MEMORY)
    if (needed > size || !this.memory.take(this.spender.account, size - old.length, old.length)) {
      return false
    }
    this.#buffer = Buffer.allocUnsafe(size)
    this.#buffer.set(old)
    return true
  }

  #dropBuffer(): void {
    this.memory.giveBack(this.spender.account, this.#buffer.length)
    this.#buffer = Buffer.alloc(0)
  }

  #takeDisk(needed: number): void {
    if (needed <= this.#diskTaken) return
    if (!this.disk.take(this.spender.account, needed - this.#diskTaken, this.#diskTaken)) {
      this.noteShareReached('spool', this.spender)
      throw new BffError(
        'Overloaded',
        "Uploads in flight have filled this account's share of MAX_SPOOL_BYTES; try again shortly",
      )
    }
    this.#diskTaken = needed
  }
}
