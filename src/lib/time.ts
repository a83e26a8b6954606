import { setTimeout as sleep } from 'node:timers/promises'

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR

export interface Clock {
  now(): number
  sleep(ms: number): Promise<void>
}

export const systemClock: Clock = { now: Date.now, sleep }

/**
 * Waits for `work` for at most `ms`, then settles as `late` does. The work itself carries on.
 *
 * After a pause, Node runs its timers before it reads its sockets. So the verdict waits for one
 * round of reading, and a reply that has arrived is used.
 */
export function within<T, L>(ms: number, work: Promise<T>, late: () => L): Promise<T | L> {
  return new Promise((resolve, reject) => {
    let isSettled = false
    const giveUp = (): void => {
      if (!isSettled) resolve(Promise.resolve().then(late))
    }
    const timer = setTimeout(() => setImmediate(giveUp), ms)
    work.then(resolve, reject).then(() => {
      isSettled = true
      clearTimeout(timer)
    })
  })
}
