/**
 * A simulated clock that jumps from one timer to the next. Timers that are due together run in the
 * order they were set.
 */
export class Clock {
  #now = 0
  #count = 0
  /** A binary heap, earliest first. */
  #timers = []

  now() {
    return this.#now
  }

  /** `run` must not settle a promise. Use `wake` for that. */
  after(ms, run, wakes = false) {
    const timer = { at: this.#now + ms, order: this.#count++, run, wakes }
    const timers = this.#timers
    let index = timers.length
    while (index > 0 && isBefore(timer, timers[(index - 1) >> 1])) {
      timers[index] = timers[(index - 1) >> 1]
      index = (index - 1) >> 1
    }
    timers[index] = timer
    return timer
  }

  /**
   * Like `after`, but the clock then stands still until all the code that `run` has woken is
   * waiting again.
   */
  wake(ms, run) {
    return this.after(ms, run, true)
  }

  sleep(ms) {
    return new Promise((resolve) => this.wake(ms, resolve))
  }

  cancel(timer) {
    timer.run = undefined
  }

  runUntil(isDone) {
    return new Promise((resolve) => {
      // A tick that is queued from a promise callback runs once no such callback is left. That is
      // far cheaper than a turn of the event loop.
      const queueStep = () => process.nextTick(step)
      const step = () => {
        while (!isDone()) {
          const { at, run, wakes } = this.#takeFirst()
          this.#now = at
          run?.()
          if (run && wakes) return SETTLED.then(queueStep)
        }
        resolve()
      }
      SETTLED.then(queueStep)
    })
  }

  #takeFirst() {
    const timers = this.#timers
    const [first, last] = [timers[0], timers.pop()]
    let index = 0
    for (let child = 1; child < timers.length; child = 2 * index + 1) {
      if (child + 1 < timers.length && isBefore(timers[child + 1], timers[child])) child++
      if (!isBefore(timers[child], last)) break
      timers[index] = timers[child]
      index = child
    }
    if (timers.length > 0) timers[index] = last
    return first
  }
}

const SETTLED = Promise.resolve()

function isBefore(a, b) {
  return a.at < b.at || (a.at === b.at && a.order < b.order)
}
