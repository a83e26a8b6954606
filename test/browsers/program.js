import { isListening, startProcess, until } from '../support/util.js'

/** Each program leads a process group, which has the browser's own processes and its display. */
const running = new Set()

function stop(child) {
  running.delete(child)
  try {
    process.kill(-child.pid, 'SIGTERM')
  } catch {}
  return child.exited
}

// A signal to the tests does not reach those groups.
process.prependListener('exit', () => running.forEach(stop))
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.once(signal, async () => {
    await Promise.all([...running].map(stop))
    process.exit(1)
  })
}

/** Starts a program for the length of a test, and waits until it listens on `port`. */
export async function startProgram(t, [program, ...args], { port, env }) {
  const child = startProcess(program, args, {
    env: { PATH: process.env.PATH, ...env },
    detached: true,
  })
  running.add(child)
  t.teardown(() => stop(child))
  await until(() => child.exitCode !== null || isListening(port), 120_000)
  if (child.exitCode !== null) throw new Error(`${program} did not start: ${child.output}`)
  return child
}
