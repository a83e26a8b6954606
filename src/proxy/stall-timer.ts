import { MINUTE } from '../lib/time.js'

const STEP_BYTES = 4096
const LONGEST_TRANSFER = 60 * MINUTE

/**
 * Fires when a transfer has not moved 4 KiB in `limit` ms. So it stops a trickle as well as a
 * silence.
 */
export class StallTimer {
  readonly #timer: NodeJS.Timeout
  readonly #deadline = Date.now() + LONGEST_TRANSFER
  #bytes = 0

  constructor(limit: number, onStall: () => void) {
    this.#timer = setTimeout(onStall, limit)
  }

  moved(bytes: number): void {
    this.#bytes += bytes
    if (this.#bytes >= STEP_BYTES && Date.now() < this.#deadline) this.restart()
  }

  restart(): void {
    this.#bytes = 0
    this.#timer.refresh()
  }

  stop(): void {
    clearTimeout(this.#timer)
  }
}
