// How long the server takes until it listens on Redis, and how large it is before any request.
import { sleep } from '../test/support/util.js'
import { median, report } from './report.js'
import { buildRelease, launch, memory, RELEASE } from './rig.js'

const ROUNDS = 9

export async function start() {
  const settings = { INTERNAL_PORT: undefined, NODE_COMPILE_CACHE: undefined }
  const subjects = {
    ours: await launch(settings),
    'ours with metrics': await launch({ NODE_COMPILE_CACHE: undefined }),
    [RELEASE]: await launch(settings, { cli: buildRelease(RELEASE) }),
  }
  await Promise.all(Object.values(subjects).map((server) => server.stop()))
  const results = []
  for (let round = 0; round < ROUNDS; round++) {
    results.push({})
    for (const [name, server] of Object.entries(subjects)) {
      const startedAt = performance.now()
      await server.start()
      const ms = performance.now() - startedAt
      await sleep(500)
      results[round][name] = { ms, mib: memory(server, 'VmRSS') }
      await server.stop()
    }
  }
  const middle = (read) => median(results.map(read))
  for (const name of Object.keys(subjects)) {
    const ms = Math.round(middle((round) => round[name].ms))
    const ratio = middle((round) => round[name].ms / round[RELEASE].ms).toFixed(2)
    const mib = middle((round) => round[name].mib)
    report(`Start of ${name}`, `${ms} ms, ${ratio} of ${RELEASE}; ${mib} MiB when idle`)
  }
}
