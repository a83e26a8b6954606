import { pino } from 'pino'
import { LogOutput } from './log-output.js'
import { SECOND, within } from './time.js'

/**
 * Callers pass chosen fields, never a library's error object: those carry request bodies and
 * command arguments.
 */
export type Log = Record<'info' | 'warn' | 'error', (fields: object, message: string) => void>

const output = new LogOutput(1)

export function createLogger(level: string): pino.Logger {
  const options = {
    level,
    base: undefined,
    formatters: { level: (label: string) => ({ level: label }) },
  }
  if (level === 'silent') return pino(options, output)
  // Opening `process.stdout` also makes a pipe non-blocking, so that a full one holds no thread.
  if (process.stdout.isTTY) {
    process.stdout.on('error', () => {})
    return pino(options, { write: writeReadably })
  }
  const logger = pino(options, output)
  output.onRecovery = (dropped) => logger.error({ dropped }, 'log lines were dropped')
  process.once('exit', () => output.flushAtExit())
  return logger
}

export function droppedLogLines(): number {
  return output.dropped
}

/** Waits a second at most for the last lines to be written. */
export function flushLog(): Promise<void> {
  return within(SECOND, output.flush(), () => {})
}

function writeReadably(line: string): void {
  const { time, level, msg, ...fields } = JSON.parse(line) as {
    time: number
    level: string
    msg: string
  }
  const rest = Object.entries(fields).map(([name, value]) => ` ${name}=${JSON.stringify(value)}`)
  process.stdout.write(
    `${new Date(time).toTimeString().slice(0, 8)} ${level.padEnd(5)} ${msg}${rest.join('')}\n`,
  )
}
