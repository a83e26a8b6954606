import { steps } from '../../migrations/steps.js'
import type { Config } from '../config/config.js'
import { withStore } from '../drivers/drivers.js'
import { systemClock } from '../lib/time.js'
import { migrate } from '../store/migrate.js'

export async function migrateCommand(config: Config): Promise<string[]> {
  const found = await withStore(config, (store) => migrate(store, steps, systemClock))
  const name = config.redis ? 'Redis' : 'The store'
  return [
    found === steps.length
      ? `${name} is already in format ${found}`
      : `${name} is now in format ${steps.length}`,
  ]
}
