import { Cluster, Redis } from 'ioredis'
import type { RedisTarget } from '../../config/redis-url.js'
import { messageOf } from '../../lib/errors.js'
import { tlsFor, withTls } from './tls.js'

export type Client = Redis | Cluster

export const NO_CODE = 'not connected'
export const SELECT_REFUSED = 'the database number is refused'

/**
 * Sends the commands of one turn of the event loop in one write. ioredis's auto-pipelining does so
 * too, but its pipelines keep every command and reply alive until a full garbage collection.
 */
class BatchingRedis extends Redis {
  override sendCommand(...args: Parameters<Redis['sendCommand']>): unknown {
    const socket = this.stream
    if (socket && !socket.writableCorked) {
      socket.cork()
      setImmediate(() => socket.uncork())
    }
    return super.sendCommand(...args)
  }
}

/**
 * A client that fails a command rather than queue or resend it, and that reconnects by itself for
 * ever.
 */
export function connect(target: RedisTarget): Client {
  const { mode, nodes, tls, username, password, db, name, sentinelPassword } = target
  const retry = (tries: number): number => Math.min(tries * 50, 250)
  // The ready check needs INFO and CLUSTER INFO, and never connects to a host that has taken them
  // away.
  const shared = { enableOfflineQueue: false, lazyConnect: true, enableReadyCheck: false }
  const node = {
    username,
    password,
    protocol: 2 as const,
    connectTimeout: 2000,
    disconnectTimeout: 100,
    maxRetriesPerRequest: 0,
    enableReadyCheck: false,
    autoResendUnfulfilledCommands: false,
  }

  if (mode === 'cluster') {
    return new Cluster(
      tls ? nodes.map((address) => ({ ...address, tls: tlsFor(target, address.host) })) : nodes,
      {
        ...shared,
        enableAutoPipelining: true,
        clusterRetryStrategy: retry,
        slotsRefreshInterval: 2000,
        // Certificates name hosts, so the names must reach the socket unresolved.
        dnsLookup: (host, done) => done(null, host),
        natMap: tls ? (address) => withTls(target, address) : undefined,
        redisOptions: { ...node, tls: tls ? tlsFor(target) : undefined },
      },
    )
  }
  const options = { ...shared, ...node, db, retryStrategy: retry }
  const sentinel = {
    ...(tls && {
      tls: {},
      sentinelTLS: tlsFor(target),
      enableTLSForSentinelMode: true,
      natMap: (address: string) => withTls(target, address),
    }),
    name,
    sentinels: nodes,
    sentinelPassword,
    sentinelCommandTimeout: 1000,
    sentinelRetryStrategy: retry,
    sentinelReconnectStrategy: retry,
    failoverDetector: true,
  }
  const single = { ...nodes[0], tls: tls ? tlsFor(target) : undefined }
  const client = new BatchingRedis({ ...options, ...(mode === 'single' ? single : sentinel) })
  // After a refused SELECT, ioredis would carry on in database 0 and store our keys there.
  return client.on('error', (error) => isRefusedSelect(error) && client.disconnect(true))
}

/**
 * An ioredis error can quote a command's arguments, a password among them, so only its code is
 * kept.
 */
export function redisCodeOf(error: unknown): string {
  if (isRefusedSelect(error)) return SELECT_REFUSED
  const { code, message = '' } = error as NodeJS.ErrnoException
  // Redis 6 wraps the refusal of a script's command in an ERR.
  const wrapped = /^ERR Error running script.* -([A-Z]{3,}) /.exec(message)?.[1]
  return code ?? wrapped ?? /^[A-Z]{3,}\b/.exec(message)?.[0] ?? NO_CODE
}

/**
 * Whether this Redis never runs the command for us: it is renamed, unsupported, or denied by an
 * ACL.
 */
export function isWithheld(error: unknown): boolean {
  // WAIT on a demoted primary is an ERR too, but it means that the write before it may be lost.
  return (
    /^(NOPERM|ERR)$/.test(redisCodeOf(error)) &&
    !/with (replica|slave) instances/.test(messageOf(error))
  )
}

export function parseInfo(text: string): Map<string, string> {
  return new Map(
    [...text.matchAll(/^(\w+):(.*?)\r?$/gm)].map(([, name = '', value = '']) => [name, value]),
  )
}

function isRefusedSelect(error: unknown): boolean {
  const {
    name,
    message = '',
    command,
  } = error as { name?: string; message?: string; command?: { name: string } }
  return name === 'ReplyError' && command?.name === 'select' && !message.startsWith('NOAUTH')
}
