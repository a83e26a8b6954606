import type { Secrets } from '../lib/secrets.js'
import { type Grant, isLive, type Session } from '../sessions/records.js'
import { isSealed, kindOf } from '../store/keys.js'
import type { ListableStore } from '../store/sample.js'
import { seal, secretIdOf, unseal } from '../store/seal.js'

/** Counts by the id of a signing key or of a secret. */
export interface Inventory {
  grants: Map<string, number>
  records: Map<string, number>
  cookies: Map<string, number>
  /**
   * The secrets that have a key for ID tokens. Such a key goes with its secret, and is never
   * resealed.
   */
  withOidcKey: Set<string>
  unreadable: number
  resealed: number
}

/**
 * With `reseal`, records move to the newest secret. Compare-and-set makes that safe beside running
 * instances.
 */
export async function takeInventory(
  store: ListableStore,
  secrets: Secrets,
  reseal: boolean,
): Promise<Inventory> {
  const found: Inventory = {
    grants: new Map(),
    records: new Map(),
    cookies: new Map(),
    withOidcKey: new Set(),
    unreadable: 0,
    resealed: 0,
  }
  // A scan can name a key twice.
  const seen = new Set<string>()
  for await (const key of store.keys()) {
    if (!isSealed(key) || seen.has(key)) continue
    seen.add(key)
    if (kindOf(key) === 'pinned') {
      found.withOidcKey.add(secretIdOf((await store.get(key)) ?? ''))
      continue
    }
    if (reseal && (await moveToNewest(store, secrets, key))) found.resealed++
    const sealed = await store.get(key)
    if (sealed !== undefined) tally(found, key, sealed, unseal(secrets, key, sealed))
  }
  return found
}

async function moveToNewest(store: ListableStore, secrets: Secrets, key: string): Promise<boolean> {
  for (;;) {
    const sealed = await store.get(key)
    const text = sealed && secretIdOf(sealed) !== secrets[0].id && unseal(secrets, key, sealed)
    if (!text) return false
    if (await store.swap(key, sealed, seal(secrets, key, text))) return true
  }
}

function tally(found: Inventory, key: string, sealed: string, text: string | undefined): void {
  if (/^[\da-f]{8}\./.test(sealed)) count(found.records, secretIdOf(sealed))
  if (text === undefined) found.unreadable++
  else if (key.startsWith('grant:')) count(found.grants, (JSON.parse(text) as Grant).kid)
  else if (key.startsWith('session:')) {
    const session = JSON.parse(text) as Session
    if (session.accounts.some(isLive)) count(found.cookies, session.cookieSecret)
  }
}

function count(counts: Map<string, number>, id: string | undefined): void {
  if (id) counts.set(id, (counts.get(id) ?? 0) + 1)
}
