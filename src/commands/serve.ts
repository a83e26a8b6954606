import { createApp } from '../app.js'
import type { Config } from '../config/config.js'
import { messageOf } from '../lib/errors.js'
import { flushLog } from '../lib/log.js'
import { SECOND, within } from '../lib/time.js'
import { version } from '../lib/version.js'

/** Long enough for calls to drain and for a refresh to reach its own time limit. */
const SHUTDOWN_LIMIT = 60 * SECOND
const SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP', 'SIGQUIT', 'SIGUSR2'] as const

export async function serveCommand(config: Config): Promise<string[]> {
  const app = await createApp(config)
  stopOnSignalOrError(app)
  app.log.info({ version }, 'starting')
  await app.listen({ host: config.host, port: config.port }).catch((error: unknown) => {
    throw new Error(
      `Cannot listen; check HOST, PORT and their INTERNAL_ forms: ${messageOf(error)}`,
    )
  })
  app.log.info(`Open ${config.publicUrl}/${config.development ? ' (development mode)' : ''}`)
  return []
}

/**
 * A refresh under way holds the only copy of its new tokens, and closing the app waits for it. So
 * only the time limit or a second signal cuts that wait short, and no error does.
 */
function stopOnSignalOrError(app: Awaited<ReturnType<typeof createApp>>): void {
  let isStopping = false
  let isSignalled = false
  let exitCode = 0

  async function stop(): Promise<void> {
    if (isStopping) return
    isStopping = true
    await within(SHUTDOWN_LIMIT, app.close(), () => {
      exitCode = 1
      app.log.error(`work is still under way after ${SHUTDOWN_LIMIT / SECOND} s, exiting`)
    }).catch(onError)
    await flushLog()
    process.exit(exitCode)
  }

  function onError(error: unknown): void {
    exitCode = 1
    app.log.error({ stack: error instanceof Error ? error.stack : undefined }, 'stopping')
    void stop()
  }

  function onSignal(signal: NodeJS.Signals): void {
    if (isSignalled) {
      app.log.error({ signal }, 'second signal, exiting')
      process.exit(1)
    }
    isSignalled = true
    app.log.info({ signal }, 'stopping')
    void stop()
  }

  for (const signal of SIGNALS) process.on(signal, onSignal)
  process.on('uncaughtException', onError).on('unhandledRejection', onError)
}
