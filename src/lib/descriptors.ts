import { readFileSync } from 'node:fs'

/**
 * How many files and sockets this process may have open. Infinite where the system does not say, as
 * off Linux.
 */
export function descriptorLimit(): number {
  try {
    const [, limit] =
      /^Max open files +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8')) ?? []
    return limit ? Number(limit) : Number.POSITIVE_INFINITY
  } catch {
    return Number.POSITIVE_INFINITY
  }
}
