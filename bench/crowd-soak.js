// `npm run soak -- crowd`: 2,000 expired sessions at a server that serves 10 a second, on both
// stores at once.
import { runCrowd } from '../test/support/crowd.js'

const MEMORY_LIMIT = 400

async function runOn(store) {
  const result = await runCrowd({ teardown() {} }, { size: 2000, perSecond: 10, store })
  console.log(store, result)
  return result.lost === 0 && result.peakMiB < MEMORY_LIMIT
}

const passed = await Promise.all(['redis', 'folder'].map(runOn))
process.exit(passed.every(Boolean) ? 0 : 1)
