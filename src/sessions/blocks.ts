import { BffError } from '../lib/errors.js'
import { sha256 } from '../lib/ids.js'
import type { Store } from '../store/store.js'

/**
 * The accounts that the operator has locked out. The presence of a key is the block. It is not
 * sealed, so no change of SECRETS lifts it, and it never expires.
 */
export class Blocks {
  constructor(private readonly store: Store) {}

  async has(did: string): Promise<boolean> {
    return (await this.store.get(keyOf(did))) !== undefined
  }

  async check(did: string): Promise<void> {
    if (await this.has(did)) throw blocked(did)
  }

  async add(did: string): Promise<void> {
    await this.store.swap(keyOf(did), undefined, 'blocked')
    await this.store.replicate?.(keyOf(did))
  }

  async remove(did: string): Promise<void> {
    const value = await this.store.get(keyOf(did))
    if (value !== undefined) await this.store.swap(keyOf(did), value, undefined)
    await this.store.replicate?.(keyOf(did))
  }
}

export function blocked(did: string): BffError {
  return new BffError('AccountDenied', `${did} is blocked`)
}

function keyOf(did: string): string {
  return `block:${sha256(did)}`
}
