// Loads the product from an edited copy of its compiled code, so the product needs no switch.
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { withoutDefence } from './mutants.js'

const root = fileURLToPath(new URL('../..', import.meta.url))
const standIn = (name) => new URL(`stand-ins/${name}.js`, import.meta.url).href
const MODULES = [
  'config/config',
  'core/core',
  'lib/errors',
  'oauth/form',
  'sessions/records',
  'store/lease',
  'store/recent-writes',
]

/** The compiled files, by their path under `dist/src`. */
export function readSources() {
  const folder = join(root, 'dist/src')
  const names = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.js'))
  return new Map(names.map((name) => [name, readFileSync(join(folder, name), 'utf8')]))
}

/**
 * Moves the time limits onto the simulated clock, and skips the cryptography, which is slow. It
 * replaces only what a file imports or takes from the runtime, and so depends on no name inside the
 * product.
 */
function withStandIns(name, text) {
  if (name === 'store/seal.js') return `export * from '${standIn('seal')}'`
  const heads = {
    'lib/time.js': `import { clearTimeout, setImmediate, setTimeout } from '${standIn('timers')}';`,
    'store/tables.js': `import { JSON } from '${standIn('seal')}';`,
  }
  const body = text
    .replace("from 'node:crypto'", `from '${standIn('crypto')}'`)
    .replace("from 'lru-cache'", `from '${standIn('lru-cache')}'`)
  return (heads[name] ?? '') + body
}

/** Gives the exports of `MODULES` in one object. `without` names a defence to take out. */
export async function loadProduct(without) {
  const sources = without ? withoutDefence(readSources(), without) : readSources()
  // The copy lies inside the project, so that it finds the dependencies.
  mkdirSync(join(root, '.cache'), { recursive: true })
  const copy = mkdtempSync(join(root, '.cache', 'model-'))
  try {
    cpSync(join(root, 'dist/src'), copy, { recursive: true })
    for (const [name, text] of sources) writeFileSync(join(copy, name), withStandIns(name, text))
    const modules = await Promise.all(
      MODULES.map((name) => import(pathToFileURL(join(copy, `${name}.js`)))),
    )
    return Object.assign({}, ...modules)
  } finally {
    rmSync(copy, { recursive: true })
  }
}
