import { existsSync } from 'node:fs'
import { steps } from '../../migrations/steps.js'
import type { Config } from '../config/config.js'
import type { Folder } from '../config/folder.js'
import { openFolder, withRedis } from '../drivers/drivers.js'
import type { RedisStore } from '../drivers/redis/redis.js'
import type { Row, SqliteStore } from '../drivers/sqlite/sqlite.js'
import { messageOf, quote } from '../lib/errors.js'
import { systemClock as clock } from '../lib/time.js'
import { isSealed, kindOf } from '../store/keys.js'
import { FORMAT_KEY, migrate, readFormat } from '../store/migrate.js'

/** Copies the folder's records to Redis. They stay sealed, so this needs no key. */
export async function moveStoreCommand(config: Config): Promise<string[]> {
  const { folder } = config
  if (!config.redis) {
    throw new Error('REDIS_URL is not set; set it to the Redis that the sessions should move to')
  }
  if (!folder) throw new Error('DATA_DIR is not set; set it to the folder that holds the sessions')
  const alreadyMoved = [
    `${folder.path} has already been moved, and its tokens are spent, so nothing was copied`,
  ]
  if (folder.moveState === 'moved') return alreadyMoved
  if (!existsSync(folder.database)) {
    throw new Error(`${folder.database} does not exist, so there is nothing to move`)
  }

  const source = await openFolder(folder, { mode: 'exclusive' })
  try {
    // Another run may have finished before this one had the lock.
    if (folder.moveState !== undefined && folder.moveState !== 'moving') return alreadyMoved
    const count = await withRedis(config, (target) =>
      move(folder, source, target, config.redisPrefix),
    )
    const keys = existsSync(folder.keysFile)
      ? [`Keep DATA_DIR set, or copy ${folder.keysFile} into the settings`]
      : []
    return [`Moved ${count} records to Redis. Start the server with this REDIS_URL`, ...keys]
  } finally {
    await source.close()
  }
}

async function move(
  folder: Folder,
  source: SqliteStore,
  target: RedisStore,
  prefix: string,
): Promise<number> {
  await migrate(source, steps, clock)
  await readFormat(target, steps.length)
  await refuseOtherData(source, target, prefix)
  folder.beginMove()
  let count = 0
  try {
    await migrate(target, steps, clock)
    for await (const page of source.pages()) {
      const rows = page.filter(
        ({ key, expires }) => kindOf(key) !== 'bookkeeping' && (expires ?? Infinity) > clock.now(),
      )
      await Promise.all(rows.map((row) => copy(row, target)))
      count += rows.filter(({ isMember }) => !isMember).length
    }
    await target.replicate(FORMAT_KEY)
  } catch (error) {
    throw new Error(
      `The move has stopped: ${messageOf(error)}. Nothing is lost; mend that, and run move-store again`,
    )
  }
  folder.finishMove()
  return count
}

/**
 * The target may hold only what an interrupted run has copied. Anything else is another
 * deployment's, or is left from a move that was given up, whose tokens are spent and whose sessions
 * may have been signed out since.
 */
async function refuseOtherData(
  source: SqliteStore,
  target: RedisStore,
  prefix: string,
): Promise<void> {
  for await (const key of target.keys()) {
    if (!isSealed(key)) continue
    const ours = await source.get(key)
    const theirs = await target.get(key)
    if (theirs === undefined || theirs === ours) continue
    throw new Error(
      `Redis already holds other data under ${quote(prefix)}, such as ${quote(key)}, so nothing was copied. ` +
        'Set a REDIS_PREFIX that is not in use, here and for the server',
    )
  }
}

async function copy({ key, value, expires, isMember }: Row, target: RedisStore): Promise<void> {
  const ttl = expires === null ? undefined : Math.max(1, expires - clock.now())
  if (isMember) await target.addMember(key, value, ttl ?? 1)
  else await target.swap(key, undefined, value, ttl)
}
