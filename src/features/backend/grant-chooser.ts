import { LRUCache } from 'lru-cache'
import pLimit from 'p-limit'
import { BffError, quote } from '../../lib/errors.js'
import { SharedWork } from '../../lib/shared-work.js'
import { SECOND } from '../../lib/time.js'
import type { Devices } from '../../sessions/devices.js'
import { FAN_OUT } from '../../sessions/grant-ender.js'
import type { Grants } from '../../sessions/grants.js'
import { skipEnded } from '../../sessions/not-signed-in.js'
import type { GrantRef } from '../../sessions/records.js'
import type { Sessions } from '../../sessions/sessions.js'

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
  readonly #choosing = new SharedWork<GrantRef | undefined>()

  constructor(private readonly parts: GrantChooserParts) {}

  /** The live grant with the widest scope, and among those the one used last. */
  async best(did: string): Promise<GrantRef> {
    // A choice that another call made, or began, may name a grant that has ended since.
    const shared =
      this.#chosen.get(did) ?? (await this.#choosing.join(did, () => this.#choose(did)))
    if (shared && (await this.parts.sessions.requireListed(shared).then(() => true, skipEnded)))
      return shared
    const chosen = await this.#choosing.joinNext(did, () => this.#choose(did))
    if (chosen) return chosen
    throw new BffError(
      'AuthenticationRequired',
      `${quote(did)} has no live session; it must sign in first`,
    )
  }

  async #choose(did: string): Promise<GrantRef | undefined> {
    const devices = await this.parts.devices.list(did)
    const widths = await pLimit(FAN_OUT).map(devices, ({ ref }) =>
      this.parts.grants.stored(ref).then(({ grant }) => widthOf(grant.scope), skipEnded),
    )
    const widest = widths.reduce<number>((most, width = 0) => Math.max(most, width), 0)
    const best = devices[widths.indexOf(widest)]?.ref
    this.#chosen.set(did, best)
    return best
  }
}

function widthOf(scope: string): number {
  const values = scope.split(' ')
  return values.length + (values.includes('transition:generic') ? 1000 : 0)
}
