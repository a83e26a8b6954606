import type { ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Core } from '../../core/core.js'
import { isError } from '../../lib/errors.js'
import { SECOND } from '../../lib/time.js'
import type { GrantRef } from '../../sessions/records.js'

type Connection = Socket | ServerResponse

interface Watched {
  ref: GrantRef
  connections: Set<Connection>
  /** The second of each round in which its session is read. */
  slot: number
}

/** Each session is read once in this many seconds, and the reads are spread evenly over them. */
const SLOTS = 25

/**
 * The WebSockets and event streams that are open. One that began with an identity is closed when
 * its grant ends: at once if this instance ends it, and otherwise when its session record is next
 * read.
 */
export class LongConnections {
  readonly #all = new Set<Connection>()
  readonly #byGrant = new Map<string, Watched>()
  readonly #timer = setInterval(() => this.#checkNextSlot(), SECOND).unref()
  #grantsSeen = 0
  #ticks = 0
  #isClosing = false

  constructor(private readonly core: Pick<Core, 'sessions' | 'grantEnder'>) {
    core.grantEnder.onStopped((grantId) => this.#close(grantId))
  }

  add(connection: Connection, ref?: GrantRef): void {
    if (this.#isClosing) connection.destroy()
    if (connection.destroyed) return
    this.#all.add(connection)
    connection.once('close', () => this.#all.delete(connection))
    if (ref) this.#watch(connection, ref)
  }

  /** They do not end by themselves, so a shutdown cannot wait for them. */
  closeAll(): void {
    this.#isClosing = true
    clearInterval(this.#timer)
    for (const connection of this.#all) connection.destroy()
  }

  #watch(connection: Connection, { id, session, did }: GrantRef): void {
    const watched = this.#byGrant.get(id) ?? {
      ref: { id, session, did },
      connections: new Set(),
      slot: this.#grantsSeen++ % SLOTS,
    }
    this.#byGrant.set(id, watched)
    watched.connections.add(connection)
    connection.once('close', () => {
      watched.connections.delete(connection)
      if (watched.connections.size === 0) this.#byGrant.delete(id)
    })
    // The grant may have ended while the app was answering.
    this.#check(watched.ref)
  }

  #checkNextSlot(): void {
    const due = this.#ticks++ % SLOTS
    for (const { ref, slot } of this.#byGrant.values()) {
      if (slot === due) this.#check(ref)
    }
  }

  /** This refreshes nothing, and is no use of the session. An outage closes nothing. */
  #check(ref: GrantRef): void {
    this.core.sessions.requireListed(ref).catch((error: unknown) => {
      if (isError(error, 'AuthenticationRequired', 'SessionEnded')) this.#close(ref.id)
    })
  }

  #close(grantId: string): void {
    for (const connection of this.#byGrant.get(grantId)?.connections ?? []) connection.destroy()
  }
}
