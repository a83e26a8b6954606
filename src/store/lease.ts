import { randomId } from '../lib/ids.js'
import { type Clock, SECOND } from '../lib/time.js'
import type { Store } from './store.js'

const TTL = 3 * SECOND
const RENEW_EVERY = 500

export interface Lease {
  release(): Promise<void>
}

export async function isLeased(store: Store, name: string): Promise<boolean> {
  return (await store.get(keyOf(name))) !== undefined
}

/** Fails if the store would refuse a holder's write just now. It changes nothing. */
export async function checkLeasable(store: Store, name: string): Promise<void> {
  await store.swap(keyOf(name), undefined, undefined)
}

/**
 * Takes a lock that all instances share, or gives undefined if another holds it. The lease is
 * short, so that a crashed holder is soon noticed. It is renewed until released, so that a slow
 * holder is not mistaken for a crashed one.
 */
export async function tryLease(
  store: Store,
  clock: Clock,
  name: string,
): Promise<Lease | undefined> {
  const key = keyOf(name)
  const holder = randomId(12)
  if (!(await store.swap(key, undefined, holder, TTL))) return undefined
  let isHeld = true

  async function renew(): Promise<void> {
    // The lease may have expired while the store was away. Taking it again shows other instances
    // that we are still at work.
    if (!(await store.swap(key, holder, holder, TTL)) && isHeld) {
      await store.swap(key, undefined, holder, TTL)
    }
  }
  async function keepRenewing(): Promise<void> {
    await clock.sleep(RENEW_EVERY)
    while (isHeld) {
      await renew().catch(() => {})
      await clock.sleep(RENEW_EVERY)
    }
  }
  // Defence: lease-renewal
  void keepRenewing()

  return {
    async release(): Promise<void> {
      isHeld = false
      await store.swap(key, holder, undefined).catch(() => {})
    },
  }
}

function keyOf(name: string): string {
  return `lease:${name}`
}
