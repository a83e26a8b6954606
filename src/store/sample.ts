import type { Secrets } from '../lib/secrets.js'
import { kindOf } from './keys.js'
import { unseal } from './seal.js'
import type { Store } from './store.js'

/** A store that can list its keys, or with `maxPages` a bounded part of them. */
export interface ListableStore extends Store {
  keys(maxPages?: number): AsyncIterable<string>
}

const MAX_PAGES = 40
const MAX_RECORDS = 50

/** Unlike a sample, this may go through the whole store. */
export async function holdsSessions(store: ListableStore): Promise<boolean> {
  for await (const key of store.keys()) {
    if (kindOf(key) === 'lasting' && (await store.get(key)) !== undefined) return true
  }
  return false
}

/**
 * Tries the secrets on a few of the long-lived records. The work is bounded, however large the
 * store.
 */
export async function sampleRecords(
  store: ListableStore,
  secrets: Secrets,
): Promise<{ tried: number; unreadable: number }> {
  const keys = new Set<string>()
  for await (const key of store.keys(MAX_PAGES)) {
    if (kindOf(key) === 'lasting' && keys.add(key).size === MAX_RECORDS) break
  }
  const opens = async (key: string): Promise<boolean[]> => {
    const sealed = await store.get(key)
    return sealed === undefined ? [] : [unseal(secrets, key, sealed) !== undefined]
  }
  const results = (await Promise.all([...keys].map(opens))).flat()
  return { tried: results.length, unreadable: results.filter((isOpen) => !isOpen).length }
}
