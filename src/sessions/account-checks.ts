import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { AccountGoneError, INVALID_HANDLE } from '../identity/identities.js'
import { SharedWork } from '../lib/shared-work.js'
import { type Clock, DAY, MINUTE, SECOND, within } from '../lib/time.js'
import { type LookUpParts, lookUpAccount } from '../oauth/account-look-up.js'
import type { Store } from '../store/store.js'
import { readIndex } from './account-index.js'
import { FAN_OUT, type GrantEnder } from './grant-ender.js'
import { skipEnded } from './not-signed-in.js'
import type { Grant, SessionTables } from './records.js'

export interface AccountChecksParts extends LookUpParts {
  clock: Clock
  store: Store
  tables: SessionTables
  grantEnder: GrantEnder
}

/** What a look-up has learned. A member is absent if an outage left it open. */
export interface Findings {
  isGone?: boolean
  home?: { pds: string; issuer: string }
  handle?: string
}

const LOOK_UP_TIMEOUT = 3 * SECOND
const MAX_LOOK_UPS = 128
const RECHECK_EVERY = MINUTE
const HANDLE_DOUBT_LIMIT = DAY

/**
 * Keeps a grant in step with its account, which can change its handle, move to another PDS or be
 * deleted.
 */
export class AccountChecks {
  readonly #rechecks = new LRUCache<string, { at: number; done: Promise<unknown> }>({ max: 10_000 })

  readonly #updating = new SharedWork<void>()
  readonly #lookUps = new SharedWork<Findings>()
  readonly #issuers = new SharedWork<string>()
  /** For each issuer, the look-ups of its accounts that are under way. */
  readonly #underWay = new Map<string, number>()

  constructor(private readonly parts: AccountChecksParts) {}

  /** Never rejects, and takes 3 s at most. The devices of one account share a look-up. */
  lookUp(grant: Grant): Promise<Findings> {
    return this.#lookUps.join(`${grant.did} ${grant.handle}`, () => this.#lookUpAfresh(grant))
  }

  async #lookUpAfresh(grant: Grant): Promise<Findings> {
    // Past the limit nothing is learned, as in an outage, and the next refresh asks again.
    if ((this.#underWay.get(grant.issuer) ?? 0) >= MAX_LOOK_UPS) return {}
    const { identities, discovery } = this.parts
    const issuerOf = (pds: string): Promise<string> =>
      this.#issuers.join(pds, () => discovery.issuerOf(pds))
    const { identity, issuer, handle } = lookUpAccount(
      { identities, discovery: { issuerOf } },
      grant,
    )
    const found: Findings = {}
    const answers = [
      identity.then(
        ({ claimedHandle }) => {
          found.isGone = false
          // A handle that the account has given up is dropped, even if its successor cannot be
          // checked.
          if (claimedHandle !== grant.handle) found.handle ??= INVALID_HANDLE
        },
        (error: unknown) => {
          if (error instanceof AccountGoneError) found.isGone = true
        },
      ),
      Promise.all([identity, issuer]).then(([{ pds }, issuer]) => {
        found.home = { pds, issuer }
      }),
      handle.then((handle) => {
        found.handle = handle
      }),
    ]
    this.#count(grant.issuer, 1)
    const settled = Promise.allSettled(answers).then(() => this.#count(grant.issuer, -1))
    await within(LOOK_UP_TIMEOUT, settled, () => {})
    // A copy, so that an answer that comes too late changes nothing.
    return { ...found }
  }

  #count(issuer: string, change: number): void {
    const count = (this.#underWay.get(issuer) ?? 0) + change
    if (count > 0) this.#underWay.set(issuer, count)
    else this.#underWay.delete(issuer)
  }

  /**
   * Stores the findings, and gives the grant as it then is. If the account has another issuer, it
   * ends the grant.
   */
  async apply(grant: Grant, found: Findings): Promise<Grant | undefined> {
    const { tables, grantEnder, clock } = this.parts
    if (found.home && found.home.issuer !== grant.issuer) {
      await grantEnder.endGrant(grant, 'moved')
      return undefined
    }
    // The version stays: it counts tokens, and a refresh that is under way elsewhere has claimed
    // the next one.
    const stored = await tables.grants.update(grant.id, (current) =>
      changedBy(found, current, clock.now()),
    )
    if (stored) await this.#copyHandle(stored)
    return stored
  }

  /** Looks an account up now, and stores the findings in all its grants. */
  async updateAccount(grant: Grant): Promise<void> {
    const { store, tables } = this.parts
    await this.#updating.joinNext(grant.did, async () => {
      const found = await this.#lookUpAfresh(grant)
      await pLimit(FAN_OUT).map(await readIndex(store, grant.did), async ({ id }) => {
        const other = await tables.grants.get(id).catch(skipEnded)
        if (other?.did === grant.did) await this.apply(other, found)
      })
    })
  }

  /**
   * A look-up with no refresh. For each grant it is made once a minute at most, and callers share
   * it.
   */
  async recheck(grant: Grant): Promise<void> {
    const now = this.parts.clock.now()
    let last = this.#rechecks.get(grant.id)
    if (!last || now - last.at >= RECHECK_EVERY) {
      last = { at: now, done: this.lookUp(grant).then((found) => this.apply(grant, found)) }
      this.#rechecks.set(grant.id, last)
    }
    await last.done.catch(() => {})
  }

  /**
   * The session record has the handle too. Every call reads that record, so it tells other
   * instances of the change.
   */
  async #copyHandle({ id, session, handle }: Grant): Promise<void> {
    await this.parts.tables.sessions.update(session, (current) => {
      const stale = current.accounts.find(
        (account) => account.grant === id && account.handle !== handle,
      )
      if (!stale) return undefined
      return {
        ...current,
        accounts: current.accounts.map((one) => (one === stale ? { ...one, handle } : one)),
      }
    })
  }
}

/** The grant with the findings in it, or undefined if they change nothing. */
function changedBy(found: Findings, grant: Grant, now: number): Grant | undefined {
  const next = { ...grant, pds: found.home?.pds ?? grant.pds }
  if (found.isGone !== undefined) {
    next.goneSince = found.isGone ? (grant.goneSince ?? now) : undefined
  }
  next.issuerDoubtedSince = found.home ? undefined : (grant.issuerDoubtedSince ?? now)
  if (found.handle) {
    next.handle = found.handle
    next.handleDoubtedSince = undefined
  } else {
    // A handle is not kept through an outage for ever, because a domain that has lapsed looks the
    // same.
    next.handleDoubtedSince ??= now
    if (now - next.handleDoubtedSince >= HANDLE_DOUBT_LIMIT) next.handle = INVALID_HANDLE
  }
  return JSON.stringify(next) === JSON.stringify(grant) ? undefined : next
}
