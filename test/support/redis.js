import { writeFileSync } from 'node:fs'
import { Redis } from 'ioredis'
import { certificate } from './tls.js'
import { freePort, scratch, startProcess, until } from './util.js'

/** Lines for `startRedis` that open a second port, with TLS. */
export function tlsLines(port) {
  const { path, keyPath } = certificate()
  return [
    `tls-port ${port}`,
    `tls-cert-file ${path}`,
    `tls-key-file ${keyPath}`,
    `tls-ca-cert-file ${path}`,
    'tls-auth-clients no',
  ]
}

/**
 * A real redis-server with the persistence that docker-compose.yml asks for, unless `lines` say
 * otherwise.
 */
export async function startRedis(lines = [], flags = []) {
  const port = await freePort()
  const cwd = scratch()
  const base = [
    `port ${port}`,
    'bind 127.0.0.1',
    'appendonly yes',
    'appendfsync always',
    'repl-diskless-sync-delay 0',
  ]
  writeFileSync(`${cwd}/redis.conf`, `${[...base, ...lines].join('\n')}\n`)
  let child
  const redis = {
    port,
    url: `redis://127.0.0.1:${port}`,
    /** A connection for each command, so that restarts need no care. */
    async call(...command) {
      const options = {
        port,
        host: '127.0.0.1',
        protocol: 2,
        lazyConnect: true,
        retryStrategy: null,
        disableClientInfo: true,
        enableReadyCheck: !lines.some((line) => line.startsWith('rename-command INFO')),
      }
      const client = new Redis({
        ...options,
        password: /requirepass (\S+)/.exec(lines.join('\n'))?.[1],
        disconnectTimeout: 10,
      })
      client.on('error', () => {})
      try {
        await client.connect()
        return await client.call(...command)
      } finally {
        client.disconnect()
      }
    },
    async dump(pattern = '*') {
      const entries = {}
      for (const key of await redis.call('keys', pattern)) {
        const isSet = /account:|index:/.test(key)
        entries[key] = await (isSet ? redis.call('zrange', key, 0, -1) : redis.call('get', key))
      }
      return entries
    },
    async start() {
      child = startProcess('redis-server', [`${cwd}/redis.conf`, ...flags], { cwd })
      await until(() => redis.call('ping'))
    },
    pid: () => child.pid,
    stop: () => child.stop('SIGKILL'),
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
  }
  await redis.start()
  return redis
}
