import { steps } from '../../migrations/steps.js'
import type { Config } from '../config/config.js'
import { openStore } from '../drivers/open.js'
import { prepareDataFolder } from '../drivers/prepare-folder.js'
import type { Log } from '../lib/log.js'
import type { Meter } from '../lib/meter.js'
import { deriveSecrets } from '../lib/secrets.js'
import { systemClock as clock } from '../lib/time.js'
import type { Listener } from '../sessions/events.js'
import type { Store } from '../store/store.js'
import { buildCore, type Core } from './core.js'
import { reachServers } from './servers.js'

interface OpenOptions {
  log: Log
  /** The store of an application that embeds us. It takes the place of any other. */
  store?: Store
  meter?: Meter
  listeners?: Listener[]
}

export interface OpenedCore extends Core {
  /** Call this as a shutdown begins, so that no work that can be left is waited for. */
  beginClosing(): void
  /**
   * Waits for refreshes and other work under way, and then lets go of the store and the network.
   */
  close(): Promise<void>
}

/** Builds the core on the store and the servers that the settings name. */
export async function openCore(settings: Config, options: OpenOptions): Promise<OpenedCore> {
  const { log, store: own, meter, listeners } = options
  const config = await prepareDataFolder(settings, log, own)
  const secrets = deriveSecrets(config.secrets)
  const opened = await openStore({ config, own, secrets, steps, clock, log, meter })
  const { store, recentWrites } = opened
  const servers = reachServers(config, clock)
  const core = buildCore(config, { clock, log, store, recentWrites, servers, meter, listeners })
  function beginClosing(): void {
    core.turns.close()
    core.grantEnder.close()
  }
  return {
    ...core,
    beginClosing,
    async close(): Promise<void> {
      beginClosing()
      await core.background.drain()
      await opened.close()
      await servers.net.close()
    },
  }
}
