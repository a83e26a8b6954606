import { write, writeSync } from 'node:fs'

/** In characters. One batch of this size may wait while another is being written. */
const MAX_WAITING = 4 * 2 ** 20
const RETRY_EVERY = 10
const NEWLINE = 10

/**
 * Writes lines to a file or a pipe, off the event loop. It drops those that it cannot write, and
 * never throws. Pino's own destination throws on a full disk, and then retries for ever at exit.
 */
export class LogOutput {
  dropped = 0
  /** Called when writing works again, with the number of lines dropped since the last call. */
  onRecovery = (_dropped: number): void => {}
  #reported = 0
  #waiting = ''
  #isWriting = false
  /** The rest of a batch for which a pipe has no room yet. */
  #heldBack: Buffer | undefined
  #isMidLine = false
  #onIdle = (): void => {}

  constructor(private readonly fd: number) {}

  write(line: string): void {
    if (this.#waiting.length + line.length > MAX_WAITING) this.dropped++
    else this.#waiting += line
    if (!this.#isWriting) this.#sendWaiting()
  }

  /**
   * Resolves when every line is written or dropped. With a pipe that nobody reads, it never does.
   */
  flush(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#isWriting) this.#onIdle = resolve
      else resolve()
    })
  }

  /** Makes one try at what is left, for an exit that cannot wait. */
  flushAtExit(): void {
    try {
      if (this.#heldBack) writeSync(this.fd, this.#heldBack)
      if (this.#waiting) writeSync(this.fd, this.#waiting)
    } catch {
      // There is nowhere left to report this.
    }
  }

  #sendWaiting(): void {
    const lines = this.#waiting
    this.#waiting = ''
    this.#isWriting = lines !== ''
    // A full disk can cut a line short, and the next one must not be joined to it.
    if (lines) this.#send(Buffer.from(this.#isMidLine ? `\n${lines}` : lines))
    else this.#onIdle()
  }

  #send(batch: Buffer): void {
    this.#heldBack = undefined
    write(this.fd, batch, (error, written) => {
      if (error?.code === 'EAGAIN') {
        this.#heldBack = batch
        setTimeout(() => this.#send(batch), RETRY_EVERY).unref()
      } else if (error) this.#drop(batch)
      else this.#advance(batch, written)
    })
  }

  #advance(batch: Buffer, written: number): void {
    if (written > 0) this.#isMidLine = batch[written - 1] !== NEWLINE
    if (written < batch.length) {
      this.#send(batch.subarray(written))
      return
    }
    // This comes first, to make room for the report.
    if (this.#waiting) this.#sendWaiting()
    else this.#isWriting = false
    const unreported = this.dropped - this.#reported
    this.#reported = this.dropped
    if (unreported > 0) this.onRecovery(unreported)
    if (!this.#isWriting) this.#onIdle()
  }

  #drop(batch: Buffer): void {
    // A line break at the very start only ends a line that is written or counted already.
    for (let at = batch.indexOf(NEWLINE, 1); at >= 0; at = batch.indexOf(NEWLINE, at + 1)) {
      this.dropped++
    }
    this.#sendWaiting()
  }
}
