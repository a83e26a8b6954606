// Runs the test files named, or all of them. tap's command line would add its loaders to every process that the tests
// start, which doubles the time they take.
import { readdirSync } from 'node:fs'
import t from 'tap'
import { certificate } from '../test/support/tls.js'

const folders = readdirSync('test', { withFileTypes: true }).filter((entry) => entry.isDirectory())
const all = folders.flatMap(({ name }) => readdirSync(`test/${name}`).map((file) => `test/${name}/${file}`))
const files = process.argv.length > 2 ? process.argv.slice(2) : all.filter((file) => file.endsWith('.test.js'))

// Node reads extra certificates only from the environment, at start.
const env = { ...process.env, NODE_EXTRA_CA_CERTS: certificate().path, TAP_TIMEOUT: '280' }
// Much of their time is waiting, hence more jobs than cores.
t.jobs = 4
t.setTimeout(600_000)
for (const file of files)
  t.spawn(
    process.execPath,
    ['--import=./test/support/finish.js', file],
    { env, buffered: true, timeout: 290_000 },
    file,
  )
