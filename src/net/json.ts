import * as v from 'valibot'
import { BffError, type ErrorName } from '../lib/errors.js'
import type { Reply } from './net.js'

const MAX_DEPTH = 32

/** Faults name the member and never its value, which may be a token. */
export function readJson<S extends v.GenericSchema>(
  reply: Reply,
  schema: S,
  onFault: ErrorName = 'UpstreamFailure',
): v.InferOutput<S> {
  const fault = (what: string): BffError =>
    new BffError(onFault, `The reply from ${reply.url} ${what}`)
  let json: unknown
  try {
    json = JSON.parse(reply.text)
  } catch {
    throw fault('is not JSON')
  }
  if (isDeeperThan(MAX_DEPTH, json)) throw fault(`is nested more than ${MAX_DEPTH} levels deep`)
  const result = v.safeParse(schema, json)
  if (result.success) return result.output
  throw fault(`lacks a valid ${v.getDotPath(result.issues[0]) ?? 'body'}`)
}

export function unexpectedStatus(reply: Reply, name: ErrorName = 'UpstreamFailure'): BffError {
  return new BffError(name, `${reply.url} answered with status ${reply.status}`, {
    retryAfter: retryAfterOf(reply),
  })
}

/**
 * The seconds for which a server asks to be left alone:
 * https://www.rfc-editor.org/rfc/rfc9110#section-10.2.3
 */
export function retryAfterOf({ headers }: Reply): number | undefined {
  const value = String(headers['retry-after']).trim()
  const seconds = /^\d+$/.test(value)
    ? Number(value)
    : Math.ceil((Date.parse(value) - Date.now()) / 1000)
  return seconds > 0 ? seconds : undefined
}

function isDeeperThan(levels: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false
  return levels === 0 || Object.values(value).some((member) => isDeeperThan(levels - 1, member))
}
