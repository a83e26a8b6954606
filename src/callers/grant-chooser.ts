import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { BffError, quote } from '../lib/errors.js'
import { SharedWork } from '../lib/shared-work.js'
import { SECOND } from '../lib/time.js'
import type { Devices } from '../sessions/devices.js'
import { FAN_OUT } from '../sessions/grant-ender.js'
import type { Grants } from '../sessions/grants.js'
import { skipEnded } from '../sessions/not-signed-in.js'
import type { GrantRef } from '../sessions/records.js'
import type { Sessions } from '../sessions/sessions.js'

interface GrantChooserParts {
  sessions: Sessions
  grants: Grants
  devices: Devices
}

/**
 * Chooses the grant under which a backend acts for an account. This is no use of the session, and
 * extends nothing.
 */
export class GrantChooser {
  /** Only the choice is remembered. Whether that grant still stands is read for every call. */
  readonly #chosen = new LRUCache<string, GrantRef>({ max: 10_000, ttl: 5 * SECOND })
  readonly #ranking = new SharedWork<GrantRef[]>()

  constructor(private readonly parts: GrantChooserParts) {}

  /** The live grant with the widest scope, and among those the one used last. */
  async best(did: string): Promise<GrantRef> {
    // A choice that another call made, or began, may name a grant that has ended since.
    const shared =
      this.#chosen.get(did) ??
      this.#choose(did, await this.#ranking.join(did, () => this.#rank(did)))
    if (shared && (await this.parts.sessions.requireListed(shared).catch(skipEnded))) return shared
    return this.bestExcept(did, new Set())
  }

  async bestExcept(did: string, tried: ReadonlySet<string>): Promise<GrantRef> {
    const ranked = await this.#ranking.joinNext(did, () => this.#rank(did))
    const chosen = this.#choose(
      did,
      ranked.filter(({ id }) => !tried.has(id)),
    )
    if (chosen) return chosen
    throw new BffError(
      'AuthenticationRequired',
      `${quote(did)} has no live session; it must sign in first`,
    )
  }

  #choose(did: string, [best]: GrantRef[]): GrantRef | undefined {
    this.#chosen.set(did, best)
    return best
  }

  async #rank(did: string): Promise<GrantRef[]> {
    const { devices, grants } = this.parts
    // The background grant is used only when it is asked for.
    const signedIn = (await devices.list(did)).filter(({ backgroundUntil }) => !backgroundUntil)
    const measured = await pLimit(FAN_OUT).map(signedIn, async ({ ref }) => {
      const open = await grants.stored(ref).catch(skipEnded)
      return open ? [{ ref, width: widthOf(open.grant.scope) }] : []
    })
    // The devices come with the most recently used first, and the sort keeps that order among
    // equals.
    return measured
      .flat()
      .sort((a, b) => b.width - a.width)
      .map(({ ref }) => ref)
  }
}

function widthOf(scope: string): number {
  const values = scope.split(' ')
  return values.length + (values.includes('transition:generic') ? 1000 : 0)
}
