import { startServer } from './server.js'
import { freePort, isListening, startProcess, until } from './util.js'

/**
 * Runs one of the npm scripts of an example, offline. `stdio` is as for `spawn`. The script's own
 * flags choose the interface, so that they are what is tested; only the port is overridden.
 */
export async function runExample(
  folder,
  script,
  { env, stdio = ['ignore', 'pipe', 'pipe'], port } = {},
) {
  // `next dev` asks npm's registry for newer versions, and no setting turns that off.
  const registry = await startServer((call) => call.reply(404))
  const offline = {
    NEXT_TELEMETRY_DISABLED: '1',
    npm_config_registry: registry.url,
    npm_config_update_notifier: 'false',
  }
  const child = startProcess(
    'npm',
    ['run', '--silent', script, ...(port ? ['--', '--port', port] : [])],
    {
      cwd: folder,
      env: { ...env, ...offline, PORT: port },
      stdio,
      detached: true,
    },
  )
  // npm, its shell and the framework's workers form one process group, and are ended together.
  const kill = (signal) => {
    try {
      process.kill(-child.pid, signal)
    } catch {}
  }
  const killAtExit = () => kill('SIGKILL')
  process.on('exit', killAtExit)
  child.exited.then(() => {
    killAtExit()
    process.off('exit', killAtExit)
    registry.close()
  })
  child.stop = (signal = 'SIGTERM') => {
    kill(signal)
    return child.exited
  }
  return child
}

/** Starts an example's server on a free port, and waits until it listens. */
export async function startExample(folder, script, options) {
  const port = await freePort()
  const child = await runExample(folder, script, { ...options, port })
  await until(() => child.exitCode !== null || isListening(port), 120_000)
  if (child.exitCode !== null) throw new Error(`${folder} did not start. ${child.output}`)
  return Object.assign(child, { port, url: `http://127.0.0.1:${port}` })
}
