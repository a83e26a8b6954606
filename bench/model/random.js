/**
 * Every choice in a world comes from here, so its seed repeats it exactly. This is Marsaglia's
 * 32-bit xorshift.
 */
export class Random {
  #state

  constructor(seed) {
    // Neighbouring seeds would otherwise begin alike.
    this.#state = Math.imul(seed, 0x9e3779b1) || 1
    for (let round = 0; round < 8; round++) this.#next()
  }

  /** A whole number from 0 to `limit` - 1. */
  below(limit) {
    return Math.floor(this.#next() * limit)
  }

  chance(probability) {
    return this.#next() < probability
  }

  pick(choices) {
    return choices[this.below(choices.length)]
  }

  #next() {
    this.#state ^= this.#state << 13
    this.#state ^= this.#state >>> 17
    this.#state ^= this.#state << 5
    return (this.#state >>> 0) / 2 ** 32
  }
}
