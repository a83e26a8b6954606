// The session classes under faults, on a simulated clock. docs/internals/refreshes.md has the
// method.
//   npm run soak -- model [--seed 1] [--refreshes 1000000] [--without DEFENCE]
//   npm run soak -- model --mutants
import { parseArgs } from 'node:util'
import { MUTANTS } from './mutants.js'
import { loadProduct } from './product.js'
import { explore, hunt } from './world.js'

// Most of an expected error's cost is its stack. An unexpected one still shows where it was thrown.
Error.stackTraceLimit = 1

function readOptions() {
  const options = {
    seed: { type: 'string', default: '1' },
    refreshes: { type: 'string', default: '1000000' },
    without: { type: 'string' },
    mutants: { type: 'boolean' },
  }
  const { values } = parseArgs({ options })
  for (const name of ['seed', 'refreshes']) {
    if (!/^[1-9]\d{0,8}$/.test(values[name]))
      throw new Error(`--${name} must be a whole number from 1 to 999999999`)
  }
  if (values.without !== undefined && !Object.hasOwn(MUTANTS, values.without)) {
    throw new Error(`--without must be one of ${Object.keys(MUTANTS).join(', ')}`)
  }
  if (values.without && values.mutants)
    throw new Error('--mutants takes out each defence in turn, so omit --without')
  return { ...values, seed: Number(values.seed), refreshes: Number(values.refreshes) }
}

async function runModel({ seed, refreshes, without }) {
  const tally = await explore(
    await loadProduct(without),
    seed,
    (sofar) => sofar.refreshes >= refreshes,
  )
  const { user, system } = process.cpuUsage()
  console.log(`${tally}\n\n${Math.round((user + system) / 1e6)} s of CPU`)
  return tally.breaches.length === 0
}

async function runMutants({ seed, refreshes }) {
  let areAllCaught = true
  for (const name of Object.keys(MUTANTS)) {
    const tally = await hunt(name, seed, refreshes)
    const [first] = tally.breaches
    const verdict = first ? `caught (${first.harm}, ${first.where})` : 'NOT CAUGHT'
    console.log(`without ${name}: ${verdict} within ${tally.refreshes} refreshes`)
    // A mutant that only throws has shown nothing about its defence.
    areAllCaught &&= first !== undefined && first.harm !== 'unexpected error'
  }
  return areAllCaught
}

let options
try {
  options = readOptions()
} catch (error) {
  console.error(error.message)
  process.exit(2)
}
process.exitCode = (await (options.mutants ? runMutants : runModel)(options)) ? 0 : 1
