import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { findProgram } from '../../scripts/programs.js'
import { runExample } from '../support/example.js'
import { freePort, ROOT, scratch } from '../support/util.js'
import { copyOut } from './copy.js'

/** The machine's Chromium, made unable to look up any name. */
function offlineChromium() {
  const path = `${scratch()}/chromium`
  const flags = "--host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --disable-gpu"
  writeFileSync(path, `#!/bin/sh\nexec "${findProgram('chromium')}" ${flags} "$@"\n`, {
    mode: 0o755,
  })
  return path
}

/** Runs `npm test` in a copy of an example, since the demo's test may be running the original. */
export function runOwnTests(t, name) {
  return t.test(`npm test in examples/${name}`, async (t) => {
    const parent = scratch()
    // The static example's tests look for it beside them.
    symlinkSync(`${ROOT}examples/static`, `${parent}/static`)
    const refusedHosts = `${parent}/refused`
    writeFileSync(refusedHosts, '')
    const env = {
      PATH: process.env.PATH,
      HOME: scratch(),
      NODE_OPTIONS: `--require "${ROOT}test/examples/loopback-only.cjs"`,
      REFUSED_HOSTS_FILE: refusedHosts,
      CHROMIUM: offlineChromium(),
      TEST_PORT: await freePort(),
      TEST_APP_PORT: await freePort(),
      TEST_INTERNAL_PORT: await freePort(),
    }
    const child = await runExample(copyOut(name, `${parent}/${name}`), 'test', { env })
    // Playwright's servers are in process groups of their own, and it ends them on this signal.
    t.teardown(() => child.stop('SIGINT'))
    t.equal(await child.exited, 0, 'it succeeds', { output: child.output })
    t.match(child.output, /\bpass [1-9]/, 'a unit test ran')
    t.match(child.output, /\b[1-9]\d* passed/, 'a Playwright test ran')
    t.equal(readFileSync(refusedHosts, 'utf8'), '', 'nothing tried a connection off loopback')
  })
}
