import pLimit from 'p-limit'
import { BffError, isUpstreamError } from '../lib/errors.js'
import type { Store } from '../store/store.js'
import { UnreadableError } from '../store/tables.js'
import { readIndex, readNotes, removeFromIndex, removeNote } from './account-index.js'
import { type BackgroundGrants, backgroundRecordId } from './background-grants.js'
import { type Blocks, blocked } from './blocks.js'
import type { Devices } from './devices.js'
import { FAN_OUT, type GrantEnder } from './grant-ender.js'
import type { Grants } from './grants.js'
import { NotSignedInError, SessionEndedError } from './not-signed-in.js'
import { type GrantRef, grantRef, isLive, type Session, type SessionTables } from './records.js'

export type BackgroundStatus =
  | { status: 'active'; scope: string; createdAt: string; expiresAt: string }
  | { status: 'ended'; reason: string }

export interface AccountStatus {
  did: string
  /** Null unless the account is signed in somewhere, or has or had a background grant. */
  handle: string | null
  blocked: boolean
  /** The number of browsers and native apps. */
  sessions: number
  background: BackgroundStatus | null
  linked: {
    provider: string
    id: string
    name: string
    server: string
    scope: string
    status: string
  }[]
}

/** How an account's status and its erasure reach the records of a feature. */
export interface AccountAddition {
  describe(did: string): Promise<Partial<AccountStatus>>
  erase(did: string): Promise<void>
}

interface AccountsParts {
  store: Store
  tables: SessionTables
  grants: Grants
  grantEnder: GrantEnder
  devices: Devices
  blocks: Blocks
  backgroundGrants: BackgroundGrants
}

/**
 * What the operator can do with a whole account. Each change can be repeated, and throws if it
 * could not finish.
 */
export class Accounts {
  readonly #additions: AccountAddition[] = []

  constructor(private readonly parts: AccountsParts) {}

  attach(addition: AccountAddition): void {
    this.#additions.push(addition)
  }

  async status(did: string): Promise<AccountStatus> {
    const { background, handle } = await this.#background(did).catch(failIfUnreadable)
    const devices = (await this.parts.devices.list(did)).filter((device) => !device.backgroundUntil)
    const status: AccountStatus = {
      did,
      handle: handle ?? devices[0]?.handle ?? null,
      blocked: await this.parts.blocks.has(did),
      sessions: devices.length,
      background,
      linked: [],
    }
    for (const addition of this.#additions) Object.assign(status, await addition.describe(did))
    return status
  }

  signOut(did: string): Promise<void> {
    return this.parts.devices.endAll(did, { reason: 'ended_elsewhere' })
  }

  /**
   * The block is stored first, so a sign-in that races with this either is listed by now, or sees
   * the block.
   */
  async block(did: string): Promise<void> {
    await this.parts.blocks.add(did)
    await this.parts.devices.endAll(did, { reason: 'blocked' })
  }

  unblock(did: string): Promise<void> {
    return this.parts.blocks.remove(did)
  }

  /**
   * Call this once a new grant is stored. If the account has been blocked meanwhile, it ends that
   * grant and throws.
   */
  async confirmUnblocked(did: string): Promise<void> {
    if (!(await this.parts.blocks.has(did))) return
    await this.parts.devices.endAll(did, { reason: 'blocked' })
    throw blocked(did)
  }

  /** What SECRETS cannot open is left, and reported after all the rest has gone. */
  async erase(did: string): Promise<void> {
    const { store } = this.parts
    const failures: unknown[] = []
    const note = (error: unknown): void => void failures.push(error)
    await this.signOut(did).catch(note)
    await pLimit(FAN_OUT).map(await readIndex(store, did), (ref) =>
      this.#eraseLeftover(ref).catch(note),
    )
    const noted = new Set([...(await readNotes(store, did)), backgroundRecordId(did)])
    await pLimit(FAN_OUT).map(noted, (recordId) => this.#eraseFrom(recordId, did).catch(note))
    for (const addition of this.#additions) await addition.erase(did).catch(note)
    if (failures.length > 0) failIfUnreadable(failures[0])
  }

  async #background(
    did: string,
    mayAskAgain = true,
  ): Promise<{ background: BackgroundStatus | null; handle?: string }> {
    const { backgroundGrants, grants } = this.parts
    try {
      const found = await backgroundGrants.find(did)
      if (!found) return { background: null }
      const { session, account } = found
      // Vouching refreshes the grant if that is due, which finds a revocation and keeps the grant
      // alive at its server.
      const { scope, handle } = await grants
        .vouch(session, account)
        .catch(async (error: unknown) => {
          if (!isUpstreamError(error)) throw error
          return (await grants.stored(grantRef(session, account))).grant
        })
      const createdAt = new Date(account.createdAt).toISOString()
      const expiresAt = new Date(session.backgroundUntil ?? 0).toISOString()
      return { background: { status: 'active', scope, createdAt, expiresAt }, handle }
    } catch (error) {
      // The person has allowed it anew during the refresh, which replaced the grant.
      if (error instanceof NotSignedInError && mayAskAgain) return this.#background(did, false)
      if (!(error instanceof SessionEndedError)) throw error
      return { background: { status: 'ended', reason: error.reason }, handle: error.account.handle }
    }
  }

  /**
   * A grant that is still indexed after the sign-out: one whose ending was cut short, or one that
   * is newer.
   */
  async #eraseLeftover(ref: GrantRef): Promise<void> {
    const { store, tables, grantEnder } = this.parts
    await grantEnder.endGrant(ref, 'ended_elsewhere')
    await this.#eraseFrom(ref.session, ref.did)
    const grant = await tables.grants.take(ref.id)
    if (grant) grantEnder.revokeLater(grant)
    await removeFromIndex(store, ref)
  }

  async #eraseFrom(recordId: string, did: string): Promise<void> {
    const { store, tables } = this.parts
    await tables.sessions.update(recordId, (session) => without(did, session))
    await tables.sessions.confirm(recordId)
    await removeNote(store, did, recordId)
  }
}

/**
 * The record without its notes of the account. A sign-in that came after the erasure began stays.
 */
function without(did: string, session: Session): Session | null | undefined {
  const accounts = session.accounts.filter((account) => account.did !== did || isLive(account))
  if (accounts.length === session.accounts.length) return undefined
  if (accounts.length === 0) return null
  return { ...session, accounts, active: session.active === did ? '' : session.active }
}

/** To the operator, a record that cannot be opened is no sign that someone is signed out. */
export function failIfUnreadable(error: unknown): never {
  if (!(error instanceof UnreadableError)) throw error
  throw new BffError('StoreUnavailable', "SECRETS does not open one of the account's records")
}
