import { pino } from 'pino'

/**
 * Callers pass chosen fields, never a library's error object: those carry request bodies and
 * command arguments.
 */
export type Log = Record<'info' | 'warn' | 'error', (fields: object, message: string) => void>

export function createLogger(level: string): pino.Logger {
  const options = {
    level,
    base: undefined,
    formatters: { level: (label: string) => ({ level: label }) },
  }
  return pino(options, process.stdout.isTTY ? { write: writeReadably } : pino.destination())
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
