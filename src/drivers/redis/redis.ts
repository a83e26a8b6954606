import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import { Cluster, type Redis } from 'ioredis'
import type { RedisTarget } from '../../config/redis-url.js'
import { BffError, StoreError } from '../../lib/errors.js'
import type { Log } from '../../lib/log.js'
import { within } from '../../lib/time.js'
import type { Store } from '../../store/store.js'
import { type Client, connect, isWithheld, NO_CODE, parseInfo, redisCodeOf } from './client.js'
import { type Access, COMMAND_TIMEOUT, Deadlines } from './deadlines.js'
import { Reads } from './reads.js'
import { ServerWatch } from './watch.js'

const REPLICA_TIMEOUT = 100

// Each script touches one key, because Cluster refuses a script that spans hash slots. An empty
// argument means undefined. A full Redis refuses SET, unless the script has already written. Ending
// a session rewrites its record, and must work then too, so a record that grows by 32 bytes at most
// is first given the expiry that it already has.
const SWAP = `
  if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
  if ARGV[2] == '' then redis.call('DEL', KEYS[1]) return 1 end
  local left = ARGV[1] ~= '' and #ARGV[2] <= #ARGV[1] + 32 and redis.call('PTTL', KEYS[1]) or 0
  if left > 1000 then redis.call('PEXPIRE', KEYS[1], left) end
  if ARGV[3] == '' then redis.call('SET', KEYS[1], ARGV[2], 'KEEPTTL')
  else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
  return 1`
const ADD_MEMBER = `
  redis.call('ZADD', KEYS[1], ARGV[2] + ARGV[3], ARGV[1])
  redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[2])
  if redis.call('PTTL', KEYS[1]) < tonumber(ARGV[3]) then redis.call('PEXPIRE', KEYS[1], ARGV[3]) end`
// A write that reaches the replicas and changes nothing, whether the key exists or not. The first
// DEL lets the SET through on a full Redis.
const REWRITE = `
  local left = redis.call('PTTL', KEYS[1])
  if left >= 0 then return redis.call('PEXPIRE', KEYS[1], math.max(left, 1)) end
  local value = redis.call('GET', KEYS[1])
  redis.call('DEL', KEYS[1])
  redis.call('SET', KEYS[1], value or '')
  if not value then redis.call('DEL', KEYS[1]) end`

export class RedisStore implements Store {
  readonly #client: Client
  readonly #watch: ServerWatch
  readonly #deadlines: Deadlines
  readonly #reads: Reads
  readonly #missed = new Set<string>()
  #lastFault: string | undefined
  #replicaWaits: Promise<unknown> = Promise.resolve()
  #laggingUntil = 0

  constructor(
    target: RedisTarget,
    private readonly prefix: string,
    private readonly log: Log,
  ) {
    this.#client = connect(target)
    this.#deadlines = new Deadlines(this.#client)
    this.#reads = new Reads(this.#client)
    this.#client.on('error', (error: Error & { lastNodeError?: Error }) => {
      const cause = redisCodeOf(error.lastNodeError ?? error)
      // After a real fault, ioredis also reports that it is not connected. Only the real fault is
      // worth a log line.
      if (cause === this.#lastFault || (cause === NO_CODE && this.#lastFault)) return
      log.error({ cause }, 'cannot use Redis; check REDIS_URL')
      this.#lastFault = cause
    })
    this.#watch = new ServerWatch(this.#client, `${prefix}lease:probe`, () => {
      if (this.#lastFault) log.info({}, 'Redis is back')
      this.#lastFault = undefined
    })
  }

  /**
   * Waits for the first try at connecting. If that fails, this still resolves, and the client keeps
   * trying.
   */
  async open(): Promise<void> {
    const settled = once(this.#client, 'ready').catch(() => {})
    this.#client.connect().catch(() => {})
    await within(COMMAND_TIMEOUT, settled, () => {})
  }

  /**
   * Calls back when Redis may have lost writes: it has restarted, or another server has taken its
   * place.
   */
  onNewServer(listener: () => void): void {
    this.#watch.onNewServer = listener
  }

  /** Calls back after a reconnection to the same process, with its data. */
  onSameServer(listener: () => void): void {
    this.#watch.onSameServer = listener
  }

  close(): void {
    this.#watch.close()
    this.#deadlines.close()
    this.#client.disconnect()
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.#run('read', () => this.#reads.get(this.prefix + key))) ?? undefined
  }

  async swap(key: string, expected = '', value = '', ttl?: number): Promise<boolean> {
    const life = ttl === undefined ? '' : Math.ceil(ttl)
    return (
      (await this.#run('write', () =>
        this.#client.eval(SWAP, 1, this.prefix + key, expected, value, life),
      )) === 1
    )
  }

  async addMember(key: string, member: string, ttl: number): Promise<void> {
    await this.#run('write', () =>
      this.#client.eval(ADD_MEMBER, 1, this.prefix + key, member, Date.now(), Math.ceil(ttl)),
    )
  }

  async removeMember(key: string, member: string): Promise<void> {
    await this.#run('write', () => this.#client.zrem(this.prefix + key, member))
  }

  members(key: string): Promise<string[]> {
    return this.#run('read', () =>
      this.#client.zrangebyscore(this.prefix + key, `(${Date.now()}`, '+inf'),
    )
  }

  /**
   * Waits until one replica has the write. One is enough, because a failover promotes the replica
   * that is furthest ahead.
   */
  async replicate(key: string): Promise<void> {
    const info = await this.#ifOffered(key, 'INFO', 'replication')
    if (!String(info).includes('state=online')) return
    for (
      const deadline = Date.now() + COMMAND_TIMEOUT;
      Date.now() < deadline;
      await sleep(REPLICA_TIMEOUT)
    ) {
      if (await this.#run('write', () => this.#askReplicas(key))) return
    }
    throw new BffError('StoreUnavailable', 'No Redis replica has confirmed the last write')
  }

  /**
   * WAIT blocks the connection, and with it every other caller's commands. So only one WAIT is sent
   * at a time, and none is sent for a moment after one has timed out.
   */
  #askReplicas(key: string): Promise<boolean> {
    const turn = this.#replicaWaits.then(async () => {
      if (Date.now() < this.#laggingUntil) return false
      const isConfirmed = (await this.#ifOffered(key, 'WAIT', 1, REPLICA_TIMEOUT)) !== 0
      if (!isConfirmed) this.#laggingUntil = Date.now() + 4 * REPLICA_TIMEOUT
      return isConfirmed
    })
    this.#replicaWaits = turn.catch(() => {})
    return turn
  }

  /**
   * Refreshes must work where a host withholds INFO or WAIT, so that gives undefined, and one
   * warning.
   */
  async #ifOffered(
    key: string,
    name: 'INFO' | 'WAIT',
    ...args: (string | number)[]
  ): Promise<unknown> {
    const reply = await this.#run('write', () => this.#atNodeOf(key, name.toLowerCase(), ...args))
    if (reply === undefined && !this.#missed.has(name)) {
      this.#missed.add(name)
      this.log.warn(
        {},
        `Redis refuses ${name}, so refreshes do not wait for a replica; a failover can sign people out`,
      )
    }
    return reply
  }

  /**
   * Lists the keys, for commands and migrations. It scans all of Redis, so no request may call it.
   * With `maxPages`, it stops after about 500 times as many keys on each primary, ours or not.
   */
  async *keys(maxPages = Number.POSITIVE_INFINITY): AsyncIterable<string> {
    const pattern = `${this.prefix.replace(/[\\*?[\]]/g, '\\$&')}*`
    for (const node of this.#primaries()) {
      let cursor = '0'
      let pages = 0
      do {
        const [next, keys] = await this.#run('read', () =>
          node.scan(cursor, 'MATCH', pattern, 'COUNT', 500),
        )
        yield* keys.map((key) => key.slice(this.prefix.length))
        cursor = next
      } while (cursor !== '0' && ++pages < maxPages)
    }
  }

  /** The INFO of each primary, with `appendfsync` added where CONFIG is allowed. */
  inspect(): Promise<Map<string, string>[]> {
    const inspect = async (node: Redis): Promise<Map<string, string>> => {
      const info = parseInfo(await this.#run('read', () => node.info()))
      const [name, value] = (await node.config('GET', 'appendfsync').catch(() => [])) as string[]
      return name && value ? info.set(name, value) : info
    }
    return Promise.all(this.#primaries().map(inspect))
  }

  /**
   * Runs a command on every primary, and gives Redis's denial if there is one. The arguments must
   * hold no secret.
   */
  async denialOf(name: string, ...args: (string | number)[]): Promise<string | undefined> {
    // A cluster node checks the command and the ACL before it says that the key is another node's.
    const denial = (error: Error): string | undefined => {
      if (error.name !== 'ReplyError') throw error
      return /^(MOVED|ASK) /.test(error.message) ? undefined : error.message
    }
    const ask = (node: Redis): Promise<string | undefined> =>
      node.call(name, ...args).then(() => undefined, denial)
    return (await this.#run('read', () => Promise.all(this.#primaries().map(ask)))).find(Boolean)
  }

  #primaries(): Redis[] {
    return this.#client instanceof Cluster ? this.#client.nodes('master') : [this.#client]
  }

  /**
   * Runs a command that has no key on the node that holds `key`, and gives undefined if it is
   * withheld. In a cluster, the command before it steers the pipeline there.
   *
   * Valkey's WAIT covers only the writes of its own connection, which may be a new one. So a write
   * goes with it, and a replica that has this write has all earlier ones.
   */
  async #atNodeOf(key: string, name: string, ...args: (string | number)[]): Promise<unknown> {
    const isWait = name === 'wait'
    const lead = isWait ? ['eval', REWRITE, 1, this.prefix + key] : ['pttl', this.prefix + key]
    const results = await this.#client.pipeline([lead, [name, ...args]]).exec()
    const [leadError] = results?.[0] ?? []
    const [error, value] = results?.[1] ?? []
    if (isWait && leadError) throw leadError
    if (error && !isWithheld(error)) throw error
    return error ? undefined : value
  }

  async #run<T>(access: Access, send: () => Promise<T>): Promise<T> {
    try {
      const reply = await this.#deadlines.run(access, send)
      // Nobody may act on a reply from a new connection before a failover behind it has been
      // announced.
      if (this.#watch.checking) await this.#watch.checking
      return reply
    } catch (error) {
      if (error instanceof BffError) throw error
      if (/^(READONLY|MASTERDOWN)$/.test(redisCodeOf(error))) this.#watch.seekPrimary()
      const code = this.#lastFault ?? redisCodeOf(error)
      throw new StoreError(`Redis is unavailable: ${code}`, code)
    }
  }
}
