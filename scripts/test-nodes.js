// Runs the forwarding and proxy tests with the product under Node 20, 24 and 26, whose HTTP servers
// differ. The tests themselves stay on the machine's Node.
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { NODE_24 } from '../test/support/bff.js'
import { ROOT } from '../test/support/util.js'

const NODES = {
  20: `${ROOT}test/nodes/node_modules/node-20/bin/node`,
  24: NODE_24,
  26: `${ROOT}test/nodes/node_modules/node-26/bin/node`,
}
const [OWN] = process.versions.node.split('.')

/** Where `npm test` has already run the product. A file that is not listed runs under all three. */
const ALREADY_RUN = {
  'test/forward/carrying.test.js': [OWN],
  'test/forward/identity.test.js': ['24'],
  'test/forward/prefix.test.js': ['24'],
  'test/forward/sockets.test.js': [OWN, '24'],
  'test/forward/upgrades.test.js': [OWN],
  'test/proxy/other-servers.test.js': ['24'],
  'test/proxy/proxy.test.js': [OWN],
}

const forwarding = readdirSync('test/forward')
  .filter((name) => name.endsWith('.test.js'))
  .map((name) => `test/forward/${name}`)
const all = [...forwarding, 'test/proxy/proxy.test.js', 'test/proxy/other-servers.test.js']

for (const [major, node] of Object.entries(NODES)) {
  const files = all.filter((file) => !ALREADY_RUN[file]?.includes(major))
  // Given no files, scripts/test.js would run every test.
  if (files.length === 0) continue
  console.log(`Under Node ${major}:`)
  const { status } = spawnSync(process.execPath, ['scripts/test.js', ...files], {
    env: { ...process.env, PRODUCT_NODE: node },
    stdio: 'inherit',
  })
  if (status !== 0) process.exitCode = 1
}
