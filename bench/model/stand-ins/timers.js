// The timers of the world that is being played.
let clock

export function useClock(simulated) {
  clock = simulated
}

export const setTimeout = (run, ms) => clock.wake(ms, run)
export const setImmediate = (run) => clock.wake(0, run)
export const clearTimeout = (timer) => clock.cancel(timer)
export const sleep = (ms) => clock.sleep(ms)
