import { existsSync } from 'node:fs'
import type { Config } from '../config/config.js'
import { createLogger } from '../lib/log.js'
import { systemClock as clock } from '../lib/time.js'
import type { ListableStore } from '../store/sample.js'
import { openFolder } from './open-folder.js'
import { RedisStore } from './redis/redis.js'

export async function withRedis<T>(
  config: Config,
  work: (store: RedisStore) => Promise<T>,
): Promise<T> {
  if (!config.redis) throw new Error('REDIS_URL is not set, so there is no stored data')
  const store = new RedisStore(config.redis, config.redisPrefix, createLogger('silent'))
  await store.open()
  return work(store).finally(() => store.close())
}

/** Works on the store that a server would use. It never makes one in the folder. */
export async function withStore<T>(
  config: Config,
  work: (store: ListableStore) => Promise<T>,
): Promise<T> {
  const { redis, folder } = config
  if (redis || !folder) return withRedis(config, work)
  if (!existsSync(folder.database)) {
    throw new Error(
      `REDIS_URL is not set, and ${folder.database} does not exist, so there is no stored data`,
    )
  }
  const store = await openFolder({ folder, clock, log: createLogger('silent') })
  return work(store).finally(() => store.close())
}
