// Runs before any dependency exists, so it uses only Node itself.
import { spawn } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

const root = fileURLToPath(new URL('..', import.meta.url))

/**
 * Says what it is doing, and again every 10 s, since npm prints nothing until it is done. Gives
 * true on success.
 */
export async function run(doing, command, cwd = root) {
  console.error(`${doing} …`)
  const startedAt = Date.now()
  const reminder = setInterval(
    () => console.error(`${doing}: ${Math.round((Date.now() - startedAt) / 1000)} s`),
    10_000,
  )
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' }
  const [code] = await once(
    spawn(command, { cwd, env, shell: true, stdio: ['ignore', 2, 2] }),
    'exit',
  )
  clearInterval(reminder)
  return code === 0
}

export function fail(message) {
  console.error(`\n${message}`)
  process.exit(1)
}

/** Installs the packages of a folder, unless its lock file is the one that was last installed. */
export async function installPackages(what, folder, flags = '') {
  const cwd = join(root, folder)
  const stamp = join(cwd, 'node_modules', '.installed')
  const lock = createHash('sha256')
    .update(readFileSync(join(cwd, 'package-lock.json')))
    .digest('hex')
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === lock) return
  const command = `npm ci --include=dev --no-audit --no-fund --loglevel=error ${flags}`
  if (!(await run(`Installing ${what}`, command, cwd))) fail(`npm ci failed in ${cwd}`)
  writeFileSync(stamp, lock)
}
