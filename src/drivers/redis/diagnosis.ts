import { Redis } from 'ioredis'
import type { RedisTarget } from '../../config/redis-url.js'
import { redisCodeOf } from './client.js'
import { tlsFor } from './tls.js'

export const WANTS_TLS = 'that port expects TLS'
export const LACKS_TLS = 'that port does not speak TLS'
export const CERTIFICATE_FAULT = /CERT|SELF_SIGNED|UNABLE_TO_/

/**
 * Why the first host in REDIS_URL cannot be used, or undefined if it answers. The Cluster and
 * Sentinel clients hide the cause, and a wrong scheme shows only as a dropped connection, so this
 * asks the host directly, with and without TLS.
 */
export async function diagnose(target: RedisTarget): Promise<string | undefined> {
  const { mode, tls, username, password, sentinelPassword } = target
  const fault = await greet(
    target,
    tls,
    mode === 'sentinel' ? { password: sentinelPassword } : { username, password },
  )
  if (
    !fault ||
    !/^(ECONNRESET|EPIPE|EPROTO|ETIMEDOUT|ERR_SSL_(WRONG_VERSION|PACKET)|not connected)/.test(fault)
  ) {
    return fault
  }
  // No password goes with this try, which may be in the clear.
  const other = await greet(target, !tls, {})
  if (other === undefined || other === 'NOAUTH' || CERTIFICATE_FAULT.test(other)) {
    return tls ? LACKS_TLS : WANTS_TLS
  }
  return fault
}

async function greet(
  target: RedisTarget,
  isTls: boolean,
  login: { username?: string; password?: string },
): Promise<string | undefined> {
  const client = new Redis({
    ...target.nodes[0],
    ...login,
    tls: isTls ? tlsFor(target) : undefined,
    protocol: 2,
    enableReadyCheck: false,
    retryStrategy: null,
    connectTimeout: 2000,
    socketTimeout: 2000,
    disconnectTimeout: 100,
  })
  let cause: unknown
  client.on('error', (error) => {
    cause ??= error
  })
  const fault = await client.ping().then(
    () => undefined,
    (error: unknown) => redisCodeOf(cause ?? error),
  )
  client.disconnect()
  // We need no PING, so its refusal is an answer like any other.
  return fault === 'NOPERM' || fault === 'ERR' ? undefined : fault
}
