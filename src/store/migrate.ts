import { BffError, quote } from '../lib/errors.js'
import type { Clock } from '../lib/time.js'
import { tryLease } from './lease.js'
import type { Store } from './store.js'

export interface Step {
  /** Must be safe to run again, since a crash can come between its work and the record of it. */
  up(store: Store): Promise<void>
}

export const FORMAT_KEY = 'format'

/** Unlike an outage, this does not pass: only an upgrade mends it. */
export class NewerFormatError extends BffError {}

/** Brings the store to the newest format, one instance at a time, and gives the format it found. */
export async function migrate(store: Store, steps: readonly Step[], clock: Clock): Promise<number> {
  const found = await readFormat(store, steps.length)
  while ((await readFormat(store, steps.length)) < steps.length) {
    const lease = await tryLease(store, clock, 'migration')
    if (lease) await runNextStep(store, steps).finally(() => lease.release())
    else await clock.sleep(100)
  }
  return found
}

export async function readFormat(store: Store, newest: number): Promise<number> {
  const text = (await store.get(FORMAT_KEY)) ?? '0'
  if (/^\d+$/.test(text) && Number(text) <= newest) return Number(text)
  const message = `The store is in format ${quote(text)}, but this version knows formats up to ${newest}: upgrade it`
  throw new NewerFormatError('StoreUnavailable', message)
}

async function runNextStep(store: Store, steps: readonly Step[]): Promise<void> {
  const format = await readFormat(store, steps.length)
  const step = steps[format]
  if (!step) return
  await step.up(store)
  await store.swap(FORMAT_KEY, format === 0 ? undefined : String(format), String(format + 1))
}
