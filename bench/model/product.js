// Loads the product's session classes from an edited copy of the compiled code, so the product
// needs no switch.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

const root = fileURLToPath(new URL('../..', import.meta.url))
const FOLDERS = ['lib', 'store', 'net', 'config', 'identity', 'oauth', 'sessions']
const MODULES = [
  'lib/background',
  'lib/errors',
  'lib/time',
  'oauth/form',
  'sessions/grant-ender',
  'sessions/grants',
  'sessions/records',
  'sessions/sessions',
  'store/recent-writes',
  'store/tables',
]

// An edit is a file, a text that occurs in it once, and what takes that text's place.

/**
 * Every run has these. They move the time limits onto the simulated clock, and skip the
 * cryptography, which is slow.
 */
const STAND_INS = [
  [
    'lib/time.js',
    'export function within(',
    `let clock
    export const useClock = (simulated) => { clock = simulated }
    const setTimeout = (run, ms) => clock.wake(ms, run)
    const clearTimeout = (timer) => clock.cancel(timer)
    export function within(`,
  ],
  [
    'lib/ids.js',
    "randomBytes(bytes).toString('base64url')",
    "'id' + (randomId.count = (randomId.count ?? 0) + 1)",
  ],
  ['lib/ids.js', "hash('sha256', text, 'base64url')", 'text'],
  // A record is stored in a new box. As with a real seal, no two writes are equal, and
  // compare-and-set depends on that.
  ['store/tables.js', 'seal(this.secrets, key, JSON.stringify(record))', '{ record }'],
  ['store/tables.js', 'unseal(this.secrets, key, sealed)', 'sealed.record'],
  ['store/tables.js', 'JSON.parse(text)', 'text'],
  // These caches take their full size at each start. A world has too few sessions to fill even the
  // smaller ones.
  ...['refresher', 'grants', 'account-checks'].map((name) => [
    `sessions/${name}.js`,
    'max: 10_000',
    'max: 200',
  ]),
  ['sessions/grants.js', "import { Prover } from '../oauth/dpop.js';", 'class Prover {}'],
]

/** Each takes one defence out. The model must fail on every one. */
export const MUTANTS = {
  lease: [
    [
      'sessions/refresher.js',
      'await tryLease(store, clock, stale.id)',
      '{ release: async () => {} }',
    ],
  ],
  mark: [
    ['sessions/refresher.js', 'refreshBegun: to,', 'refreshBegun: undefined,'],
    [
      'sessions/refresher.js',
      'await this.#begin(seen, mark)',
      '(await this.renewal.table.confirm(seen.id))?.version === seen.version',
    ],
  ],
  wait: [
    [
      'sessions/refresher.js',
      'mark ? clock.now() - watched.since : TAKE_OVER_AFTER',
      'TAKE_OVER_AFTER',
    ],
  ],
  'write-check': [['sessions/refresher.js', 'else if (mark)', 'else if (false)']],
  'lease-renewal': [['store/lease.js', 'while (isHeld)', 'while (false)']],
  'prompt-write': [
    ['sessions/grants.js', "emit({ type: 'refreshed'", "await findings; emit({ type: 'refreshed'"],
  ],
  'write-retry': [
    ['sessions/refresher.js', 'untilStored(clock, () => this.#write(next))', 'undefined'],
  ],
  'replica-wait': [['store/tables.js', 'await this.store.replicate?.(this.#key(id))', '']],
  'failover-pause': [
    ['sessions/refresher.js', 'recentWrites.timeSinceFailover()', 'TAKE_OVER_AFTER'],
  ],
  'repeated-refresh': [['sessions/refresher.js', '() => this.#advanceTo(next)', 'async () => {}']],
  'repeated-sign-out': [['sessions/grant-ender.js', 'if (ids.length > 0)', 'if (false)']],
}

/** Gives the exports of `MODULES` in one object. `without` names a mutant. */
export async function loadProduct(without) {
  // The copy lies inside the project, so that it finds the dependencies.
  mkdirSync(join(root, '.cache'), { recursive: true })
  const copy = mkdtempSync(join(root, '.cache', 'model-'))
  try {
    for (const folder of FOLDERS)
      cpSync(join(root, 'dist/src', folder), join(copy, folder), { recursive: true })
    for (const [file, text, replacement] of [...STAND_INS, ...(without ? MUTANTS[without] : [])]) {
      const parts = readFileSync(join(copy, file), 'utf8').split(text)
      if (parts.length !== 2)
        throw new Error(
          `bench/model/product.js expects dist/src/${file} to have this once: ${text}`,
        )
      writeFileSync(join(copy, file), parts.join(replacement))
    }
    const modules = await Promise.all(
      MODULES.map((name) => import(pathToFileURL(join(copy, `${name}.js`)))),
    )
    return Object.assign({}, ...modules)
  } finally {
    rmSync(copy, { recursive: true })
  }
}
