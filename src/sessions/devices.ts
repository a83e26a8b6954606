import pLimit from 'p-limit'
import type { Config } from '../config/config.js'
import { BffError, messageOf } from '../lib/errors.js'
import { sha256 } from '../lib/ids.js'
import type { Log } from '../lib/log.js'
import { SharedWork } from '../lib/shared-work.js'
import type { Store } from '../store/store.js'
import { readIndex } from './account-index.js'
import type { BackgroundGrants } from './background-grants.js'
import type { EndReason } from './events.js'
import { FAN_OUT, type GrantEnder } from './grant-ender.js'
import { skipEnded } from './not-signed-in.js'
import type { GrantRef } from './records.js'
import type { Sessions } from './sessions.js'

/** One place where an account is signed in. */
export interface Device {
  /**
   * Shown to the person and to backends. It is derived from the grant's id, and is no credential.
   */
  id: string
  ref: GrantRef
  handle: string
  userAgent: string
  createdAt: number
  lastSeenAt: number
  /** Set for the account's background grant: when it ends. */
  backgroundUntil?: number
}

/** A device as the person and the operator are shown it. */
export function describeDevice({
  id,
  userAgent,
  createdAt,
  lastSeenAt,
  backgroundUntil,
}: Device): object {
  const iso = (time: number): string => new Date(time).toISOString()
  const common = { id, userAgent, createdAt: iso(createdAt), lastSeenAt: iso(lastSeenAt) }
  return backgroundUntil ? { ...common, background: true, expiresAt: iso(backgroundUntil) } : common
}

interface Ending {
  reason: EndReason
  /** The id of the session record whose browser or app asks for this. */
  askedBy?: string
}

interface DevicesParts {
  backgroundGrants: BackgroundGrants
  config: Config
  log: Log
  store: Store
  sessions: Sessions
  grantEnder: GrantEnder
}

interface Survey {
  readonly devices: readonly Device[]
  /** The number of the account's session records that SECRETS does not open. */
  readonly unreadable: number
}

export class Devices {
  readonly #reading = new SharedWork<Survey>()

  constructor(private readonly parts: DevicesParts) {}

  /** The most recently used first. */
  async list(did: string): Promise<readonly Device[]> {
    return (await this.survey(did)).devices
  }

  /** Callers that ask at the same time share one reading. */
  survey(did: string): Promise<Survey> {
    return this.#reading.joinNext(did, () => this.#read(did))
  }

  /**
   * The session that asks is ended last. If ending another device fails, the person is still signed
   * in and can try again.
   */
  async end(devices: readonly Device[], { reason, askedBy }: Ending): Promise<void> {
    const refs = devices.map(({ ref }) => ref)
    const asking = refs.find(({ session }) => session === askedBy)
    await this.parts.grantEnder.endGrants(
      refs.filter((ref) => ref !== asking),
      reason,
    )
    if (asking) await this.parts.grantEnder.endGrant(asking, 'signed_out')
  }

  /** Ends every device of an account. Throws if some are left, once it has ended the others. */
  async endAll(did: string, ending: Ending): Promise<void> {
    const { devices, unreadable } = await this.survey(did)
    // After a failure, whoever asks stays signed in, and so can try again.
    await this.end(
      unreadable === 0 ? devices : devices.filter(({ ref }) => ref.session !== ending.askedBy),
      ending,
    )
    // One of those devices may have stored a background grant since the survey. Now that they are
    // gone, none can.
    await this.parts.backgroundGrants.end(did, ending.reason)
    if (unreadable === 0) return
    // Those sessions still work at any instance that has their secret.
    const message = `${unreadable} of the account's sessions were not ended, because SECRETS does not open them`
    throw new BffError('StoreUnavailable', message)
  }

  /**
   * Ends the devices that have gone unused longest, until MAX_DEVICES are left. A failure waits for
   * the next sign-in.
   */
  async makeRoomFor(newest: GrantRef): Promise<void> {
    const { config, store, log } = this.parts
    try {
      if (
        config.maxDevices === 0 ||
        (await readIndex(store, newest.did)).length <= config.maxDevices
      ) {
        return
      }
      const others = (await this.list(newest.did)).filter(
        ({ ref, backgroundUntil }) => ref.id !== newest.id && !backgroundUntil,
      )
      await this.end(others.slice(config.maxDevices - 1), { reason: 'ended_elsewhere' })
    } catch (error) {
      log.warn(
        { did: newest.did, cause: messageOf(error) },
        'could not end the devices past MAX_DEVICES',
      )
    }
  }

  async #read(did: string): Promise<Survey> {
    let unreadable = 0
    const skip = (error: unknown): undefined => {
      skipEnded(error)
      unreadable++
    }
    const found = await pLimit(FAN_OUT).map(await readIndex(this.parts.store, did), (ref) =>
      this.#find(ref).catch(skip),
    )
    const devices = found
      .filter((device) => device !== undefined)
      .sort((a, b) => b.lastSeenAt - a.lastSeenAt)
    return { devices, unreadable }
  }

  async #find(ref: GrantRef): Promise<Device | undefined> {
    const session = await this.parts.sessions.byId(ref.session)
    const account = session?.accounts.find(({ grant, did }) => grant === ref.id && did === ref.did)
    if (!session || !account) return undefined
    const { userAgent, lastSeenAt, backgroundUntil } = session
    const { handle, createdAt } = account
    return {
      id: sha256(ref.id).slice(0, 22),
      ref,
      handle,
      userAgent,
      createdAt,
      lastSeenAt,
      backgroundUntil,
    }
  }
}
