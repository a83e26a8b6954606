import { existsSync } from 'node:fs'
import { type Folder, FolderFault } from '../config/folder.js'
import type { RedisTarget } from '../config/redis-url.js'
import type { Log } from '../lib/log.js'
import type { Meter } from '../lib/meter.js'
import type { Secrets } from '../lib/secrets.js'
import { type Clock, SECOND, within } from '../lib/time.js'
import { checkLeasable } from '../store/lease.js'
import type { Step } from '../store/migrate.js'
import { MigratingStore } from '../store/migrating-store.js'
import { RecentWrites } from '../store/recent-writes.js'
import { sampleRecords } from '../store/sample.js'
import type { Store } from '../store/store.js'
import { loadRedis, openFolder } from './drivers.js'
import { MemoryStore } from './memory.js'

import type { SqliteStore } from './sqlite/sqlite.js'

interface StoreOptions {
  config: {
    redis?: RedisTarget
    redisPrefix: string
    folder?: Folder
    missingKeys: readonly string[]
  }
  /** The store of an application that embeds us. It takes the place of any other. */
  own?: Store
  /** A sample of the stored records is tried with them. */
  secrets: Secrets
  steps: readonly Step[]
  clock: Clock
  log: Log
  meter?: Meter
}

export interface OpenedStore {
  store: Store
  recentWrites: RecentWrites
  close(): Promise<void>
}

/**
 * Opens the store that the settings name, and migrates it. An outage does not fail this; a newer
 * format does.
 */
export async function openStore(options: StoreOptions): Promise<OpenedStore> {
  const { config, own, secrets, steps, clock, log, meter } = options
  const recentWrites = new RecentWrites(clock, () => checkLeasable(store, 'probe'))
  const redis =
    config.redis && !own ? await loadRedis(config.redis, config.redisPrefix, log) : undefined
  redis?.onNewServer(() => recentWrites.repeatAll())
  redis?.onSameServer(() => recentWrites.repeatWithoutPause())
  const sqlite = own ? undefined : await openIfUsed(options)
  const onError = (): void => meter?.incident('store_error')
  const store: MigratingStore = new MigratingStore(
    own ?? redis ?? sqlite ?? new MemoryStore(clock),
    steps,
    clock,
    onError,
  )
  async function close(): Promise<void> {
    recentWrites.close()
    redis?.close()
    await sqlite?.close()
  }

  await redis?.open()
  await store.start().catch(async (error: unknown) => {
    await close()
    throw error
  })
  sqlite?.keepSwept()
  const lasting = redis ?? sqlite
  // Without SECRETS or a folder, development mode invents a secret at each start, which no stored
  // record would match.
  if (lasting && !config.missingKeys.includes('SECRETS')) {
    const warned = sampleRecords(lasting, secrets).then(({ tried, unreadable }) => {
      if (unreadable === 0) return
      log.warn(
        {},
        `SECRETS does not open ${unreadable} of ${tried} stored records tried; put their secret back`,
      )
    })
    // This is advice, so neither an outage nor a denied SCAN may hold up the start.
    await within(SECOND, warned, () => {}).catch(() => {})
  }
  return { store, recentWrites, close }
}

async function openIfUsed({
  config: { folder, redis },
  clock,
  log,
}: StoreOptions): Promise<SqliteStore | undefined> {
  if (!folder) return undefined
  if (redis) {
    if (existsSync(folder.database) && !folder.moveState) log.warn({}, folder.unusedWarning)
    return undefined
  }
  return openFolder(folder, { clock, log }).catch((error: unknown) => {
    if (!folder.isDefault || !(error instanceof FolderFault)) throw error
    log.warn({}, `${error.message}. Until then, sessions are kept in memory`)
    return undefined
  })
}
