// `npm run soak` runs bench/soak.js on real services, and then the crowd, which `npm run soak --
// crowd` runs alone. `npm run soak -- model` runs bench/model, which needs none.
import { spawnSync } from 'node:child_process'

function run(...args) {
  const { status } = spawnSync(process.execPath, args, { stdio: 'inherit' })
  if (status !== 0) process.exit(status ?? 1)
}

const args = process.argv.slice(2)
if (args[0] === 'model') {
  run('scripts/setup.js')
  run('bench/model/run.js', ...args.slice(1))
} else {
  run('scripts/setup.js', 'network', 'services')
  if (args[0] !== 'crowd') run('bench/soak.js', ...args)
  if (args[0] === 'crowd' || args.length === 0) run('bench/crowd-soak.js')
}
