import type { Clock } from '../time.js'

/** Tells of the moments when the store may have lost its last writes: it restarted, or a replica took its place. */
export class Failovers {
  readonly #listeners: (() => void)[] = []
  #lastAt = Number.NEGATIVE_INFINITY

  constructor(private readonly clock: Clock) {}

  report(): void {
    this.#lastAt = this.clock.now()
    for (const listener of this.#listeners) listener()
  }

  listen(listener: () => void): void {
    this.#listeners.push(listener)
  }

  timeSinceLast(): number {
    return this.clock.now() - this.#lastAt
  }
}
