import { mkdirSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { readConfig } from '../config/config.js'
import { loadSettings, type Settings } from '../config/env-file.js'
import { howToSignIn, resumeNetwork } from '../testing/kept-network.js'
import { offlineSettings } from '../testing/offline-settings.js'
import { findPackages } from '../testing/packages.js'
import { serveCommand } from './serve.js'

const FOLDER = '.atproto-bff-offline'

/** Serves the app in development mode, against Bluesky's PDS on loopback. */
export async function offlineCommand(env: Settings, isFresh: boolean): Promise<string[]> {
  const faults: string[] = []
  const { settings, port } = await offlineSettings(loadSettings(env, faults), faults)
  const packages = findPackages()

  mkdirSync(FOLDER, { recursive: true, mode: 0o700 })
  writeFileSync(join(FOLDER, '.gitignore'), '*\n')
  // Each port has a folder, so that tests can run beside the server that you work with.
  const folder = resolve(FOLDER, String(port))
  console.log('Starting the local PDS …')
  const { network, accounts } = await resumeNetwork({ packages, folder, isFresh })
  for (const account of accounts) console.log(howToSignIn(account))
  void network.stopped.then((error) => {
    console.error(error.message)
    process.exit(1)
  })
  return serveCommand(
    readConfig({ ...settings, ...network.settings, DATA_DIR: join(folder, 'bff') }),
  )
}
