// What passes between `Refresher` and the owner of the records that it keeps fresh.
import type { Table } from '../store/store.js'

/** What differs between refreshing a grant and refreshing a linked account. */
export interface Renewal<T> {
  table: Table<T>
  /** The server that the refresh goes to, and whose it is, for its turn. */
  queueOf(record: T): { server: string; account: string }
  /** Ends the record if it may no longer be refreshed, and gives whether it has. */
  endIfBarred?(record: T): Promise<boolean>
  /**
   * Spends the refresh token. Gives the new tokens, or undefined after ending the record on a
   * definite verdict.
   */
  exchange(current: T): Promise<Exchanged<T> | undefined>
  /** Revokes tokens that arrived after their record was removed. */
  discard(orphan: T): Promise<void>
}

export interface Exchanged<T> {
  next: T
  /**
   * Work that must not delay the storing of the new tokens. The callers wait for it, and get the
   * record that it gives.
   */
  onceStored?(stored: T): Promise<T | undefined>
}

/** How a refresh has come out. `gone` means that the record has been removed. */
export type Refreshed<T> =
  { kind: 'renewed' | 'unchanged'; record: T } | { kind: 'gone'; record?: undefined }
