// Builds, and runs the quick tests or the files named, whenever the source or a test changes.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync, watch } from 'node:fs'

const files = process.argv.slice(2)
const command = files.length > 0 ? ['test', '--', ...files] : ['test:quick']
let isRunning = false
let isStale = true

async function runWhileStale() {
  if (isRunning) return
  isRunning = true
  while (isStale) {
    isStale = false
    await once(spawn('npm', ['run', '--silent', ...command], { stdio: 'inherit' }), 'exit')
  }
  isRunning = false
  console.log('Waiting for a change …')
}

// test/network and test/nodes hold packages, which are too many files to watch.
const tests = readdirSync('test').filter((name) => !['network', 'nodes'].includes(name))
for (const folder of ['src', 'migrations', ...tests.map((name) => `test/${name}`)]) {
  watch(folder, { recursive: true }, () => {
    isStale = true
    void runWhileStale()
  })
}
await runWhileStale()
