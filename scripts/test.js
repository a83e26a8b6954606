// Runs the tap files named, or all of them, or with `--quick` those that need no service. tap's own
// runner would add loaders and coverage to every process that the tests start, which doubles the
// time they take.
import { readdirSync } from 'node:fs'
import { certificate } from '../test/support/tls.js'
import { run, times } from '../test/support/util.js'

// Much of their time is waiting, so there are more jobs than cores, and the files that wait longest
// go first.
const JOBS = 4
const LONGEST = /allowances|crashes|limits|refresh|sign-in/

// Each of these folders has a command of its own, such as `npm run test:slow`.
const APART = ['browsers', 'examples', 'slow']
const isIncluded = (entry) => entry.isDirectory() && !APART.includes(entry.name)
const folders = readdirSync('test', { withFileTypes: true }).filter(isIncluded)
const all = folders.flatMap(({ name }) =>
  readdirSync(`test/${name}`).map((file) => `test/${name}/${file}`),
)
const QUICK = new RegExp(
  [
    'config/',
    'e2e/layout',
    'helpers/identities',
    'http/(behind-proxy|renewals)',
    'net/guard',
    'proxy/(allowances|dpop)',
    'sessions/(mutants|setbacks|turns)',
    'store/(cache|folder)',
  ].join('|'),
)
const isQuick = process.argv.includes('--quick')
const tests = all.filter((file) => file.endsWith('.test.js') && (!isQuick || QUICK.test(file)))
const files = process.argv.length > 2 && !isQuick ? process.argv.slice(2) : tests
files.sort((a, b) => LONGEST.test(b) - LONGEST.test(a))

// Node reads extra certificates only from the environment, at start.
const trust = isQuick ? {} : { NODE_EXTRA_CA_CERTS: certificate().path }
const env = { ...process.env, ...trust, TAP_TIMEOUT: '280' }
let [passed, failed] = [0, 0]
await times(JOBS, async () => {
  for (let file = files.shift(); file; file = files.shift()) {
    const startedAt = Date.now()
    const { code, output } = await run(
      process.execPath,
      ['--import=./test/support/finish.js', file],
      {
        env,
        timeout: 300_000,
      },
    )
    const count = (name) => Number(new RegExp(`^# {.*${name}: (\\d+)`, 'm').exec(output)?.[1] ?? 0)
    const isGood = code === 0 && count('pass') > 0 && count('pass') === count('total')
    passed += count('pass')
    if (!isGood) failed += count('fail') || 1
    console.log(
      `${isGood ? 'ok' : `${output}\nnot ok`} ${file} (${Math.round((Date.now() - startedAt) / 1000)} s)`,
    )
  }
})
console.log(`${passed} passed, ${failed} failed`)
process.exitCode = failed > 0 ? 1 : 0
