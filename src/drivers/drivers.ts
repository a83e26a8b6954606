import { existsSync } from 'node:fs'
import type { Storage } from '../config/data-folder.js'
import type { Folder } from '../config/folder.js'
import type { RedisTarget } from '../config/redis-url.js'
import { createLogger, type Log } from '../lib/log.js'
import { type Clock, systemClock } from '../lib/time.js'
import type { ListableStore } from '../store/sample.js'
import type { RedisStore } from './redis/redis.js'
import type { SqliteStore } from './sqlite/sqlite.js'

// The only place that opens Redis or a folder. Each driver is loaded when it is needed.

interface FolderOptions {
  log?: Log
  clock?: Clock
  mode?: 'shared' | 'exclusive'
}

/** The store is not connected until its `open` is called, so that listeners can be added first. */
export async function loadRedis(
  target: RedisTarget,
  prefix: string,
  log: Log = createLogger('silent'),
): Promise<RedisStore> {
  const { RedisStore } = await import('./redis/redis.js')
  return new RedisStore(target, prefix, log)
}

/** Opens the store in a folder that exists. */
export async function openFolder(
  folder: Folder,
  options: FolderOptions = {},
): Promise<SqliteStore> {
  const { log = createLogger('silent'), clock = systemClock, mode } = options
  const { SqliteStore } = await import('./sqlite/sqlite.js')
  return SqliteStore.open({ folder, clock, log }, mode)
}

export async function withRedis<T>(
  config: Storage,
  work: (store: RedisStore) => Promise<T>,
): Promise<T> {
  if (!config.redis) throw new Error('REDIS_URL is not set, so there is no stored data')
  const store = await loadRedis(config.redis, config.redisPrefix)
  await store.open()
  return work(store).finally(() => store.close())
}

export async function withFolder<T>(
  folder: Folder,
  work: (store: SqliteStore) => Promise<T>,
): Promise<T> {
  if (!existsSync(folder.database)) {
    throw new Error(
      `REDIS_URL is not set, and ${folder.database} does not exist, so there is no stored data`,
    )
  }
  const store = await openFolder(folder)
  return work(store).finally(() => store.close())
}

/** Works on the store that a server would use. It never makes one in the folder. */
export function withStore<T>(
  config: Storage,
  work: (store: ListableStore) => Promise<T>,
): Promise<T> {
  return config.folder && !config.redis ? withFolder(config.folder, work) : withRedis(config, work)
}
