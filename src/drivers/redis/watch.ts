import { setTimeout as sleep } from 'node:timers/promises'
import { Cluster, type Redis } from 'ioredis'
import { SECOND, within } from '../../lib/time.js'
import { type Client, isWithheld, parseInfo, redisCodeOf } from './client.js'

type Info = Map<string, string>

/**
 * Tells a failover from a mere reconnection, and leaves a demoted primary once it has a successor.
 */
export class ServerWatch {
  onNewServer = (): void => {}
  onSameServer = (): void => {}
  /** Set while a new connection is being identified. It never rejects. */
  checking: Promise<unknown> | undefined
  /** What each server said of itself last, by its address in a cluster. */
  readonly #known = new Map<string, Info>()
  #hasFailedFirst = false
  #isSeeking = false
  #isClosed = false

  /**
   * `probeKey` is a key of ours that never exists. `onAnswer` is called when a new connection
   * proves usable.
   */
  constructor(
    private readonly client: Client,
    private readonly probeKey: string,
    private readonly onAnswer: () => void,
  ) {
    // If the first try at connecting fails, a failover may be under way. The first connection then
    // counts as one.
    client.once('error', () => {
      this.#hasFailedFirst = this.#known.size === 0
    })
    if (client instanceof Cluster) this.#watchCluster(client)
    else client.on('ready', () => this.#check(client, ''))
  }

  close(): void {
    this.#isClosed = true
  }

  /**
   * Call this when the server says that it is a replica. It keeps its connections open, and would
   * refuse writes on them for ever. But it still answers reads, so the connection is kept until a
   * second one finds a writable server.
   */
  seekPrimary(): void {
    // A Cluster client finds the successor by itself.
    if (this.#isSeeking || this.client instanceof Cluster) return
    this.#isSeeking = true
    void this.#seek(this.client).finally(() => {
      this.#isSeeking = false
    })
  }

  async #seek(client: Redis): Promise<void> {
    while (!this.#isClosed) {
      const hasPrimary = await this.#leadsToPrimary(client)
      // Promoted again, perhaps with another server's data.
      if (await this.#takesWrites(client)) return this.#check(client, '')
      if (hasPrimary && !this.#isClosed && client.status === 'ready') client.disconnect(true)
      await sleep(SECOND, undefined, { ref: false })
    }
  }

  async #leadsToPrimary(client: Redis): Promise<boolean> {
    const once = { retryStrategy: null, sentinelRetryStrategy: () => null, failoverDetector: false }
    const probe = client.duplicate(once).on('error', () => {})
    const answer = probe.connect().then(
      () => this.#takesWrites(probe),
      () => false,
    )
    return within(3 * SECOND, answer, () => false).finally(() => probe.disconnect())
  }

  #takesWrites(node: Redis): Promise<boolean> {
    return node.del(this.probeKey).then(
      () => true,
      () => false,
    )
  }

  /**
   * A Cluster client stays `ready` through a failover, so each node's connection and the slots'
   * owners are watched.
   */
  #watchCluster(cluster: Cluster): void {
    let primaries = ''
    const compare = (): void => {
      const current = [...new Set(cluster.slots.map((owners) => owners[0]))]
        .filter(Boolean)
        .sort()
        .join()
      if (primaries && current && current !== primaries) this.onNewServer()
      primaries = current || primaries
    }
    cluster.on('+node', (node: Redis) => {
      node.on('ready', () => this.#check(node, `${node.options.host}:${node.options.port}`))
      compare()
    })
    cluster.on('refresh', () => {
      compare()
      // Nodes connect on demand, but an idle instance must notice a restart too: it may hold the
      // lost writes.
      for (const node of cluster.nodes('master'))
        if (node.status === 'wait') node.connect().catch(() => {})
    })
  }

  #check(node: Redis, address: string): void {
    const checking = Promise.all([this.checking, this.#identify(node, address)]).then(() => {
      if (this.checking === checking) this.checking = undefined
    })
    this.checking = checking
  }

  async #identify(node: Redis, address: string): Promise<void> {
    let info: Info = new Map()
    try {
      info = parseInfo(await node.info())
    } catch (error) {
      if (redisCodeOf(error) === 'NOAUTH') this.client.emit('error', error)
      // Any other failure means that the connection is lost, and the next one is checked in its
      // turn.
      if (!isWithheld(error) && redisCodeOf(error) !== 'BUSY') return
    }
    const before = this.#known.get(address)
    if (before ? !hasKeptWrites(before, info) : this.#hasFailedFirst) this.onNewServer()
    else if (before) this.onSameServer()
    this.#known.set(address, info)
    this.onAnswer()
    if (info.get('role') === 'slave') this.seekPrimary()
    if (info.get('loading') !== '0') void this.#outlastLoading(node)
  }

  /**
   * No instance can repeat its writes while Redis loads its data, so the failover lasts until that
   * is done.
   */
  async #outlastLoading(node: Redis): Promise<void> {
    while (!this.#isClosed && (await node.get(this.probeKey).catch(redisCodeOf)) === 'LOADING') {
      this.onNewServer()
      await sleep(250, undefined, { ref: false })
    }
  }
}

/**
 * Whether this is the same process with the same history of writes; false if it does not say. A
 * promotion moves the history's id to `master_replid2`, and a full copy from another server drops
 * it.
 */
function hasKeptWrites(before: Info, after: Info): boolean {
  const run = before.get('run_id') ?? ''
  const history = before.get('master_replid') ?? ''
  if (/^0*$/.test(run) || /^0*$/.test(history) || run !== after.get('run_id')) return false
  return history === after.get('master_replid') || history === after.get('master_replid2')
}
