import type { Config } from '../../config/config.js'
import type { RedisTarget } from '../../config/redis-url.js'
import { SELECT_REFUSED } from '../../drivers/redis/client.js'
import { CERTIFICATE_FAULT, diagnose, LACKS_TLS, WANTS_TLS } from '../../drivers/redis/diagnosis.js'
import type { RedisStore } from '../../drivers/redis/redis.js'
import { quote, StoreError } from '../../lib/errors.js'
import { randomId } from '../../lib/ids.js'
import { MINUTE } from '../../lib/time.js'
import { FORMAT_KEY } from '../../store/migrate.js'
import { Finding, type Report } from './report.js'

const SETTINGS = [
  [
    'Redis keeps its data',
    'aof_enabled',
    '1',
    'It needs `appendonly yes`, or a restart can sign people out',
  ],
  [
    'Redis keeps every write',
    'appendfsync',
    'always',
    'It needs `appendfsync always`, or a crash can sign people out',
  ],
  [
    'Redis evicts nothing',
    'maxmemory_policy',
    'noeviction',
    'It needs `maxmemory-policy noeviction`',
  ],
] as const

/** The mend for each cause. The first match counts. */
const MENDS: [RegExp, string][] = [
  [/ALTNAME/, "Use a host name in REDIS_URL that Redis's certificate is for"],
  [/CERT_(HAS_EXPIRED|NOT_YET)/, "Renew Redis's certificate, or correct this machine's clock"],
  [
    /CERTIFICATE_REQUIRED/,
    'Redis asks for a client certificate, and we send none: set `tls-auth-clients no`',
  ],
  [
    CERTIFICATE_FAULT,
    "Redis's certificate is not trusted: name the file of its authority in NODE_EXTRA_CA_CERTS",
  ],
  [new RegExp(WANTS_TLS), 'Begin REDIS_URL with rediss'],
  [new RegExp(LACKS_TLS), 'Begin REDIS_URL with redis, or give the TLS port'],
  [
    new RegExp(SELECT_REFUSED),
    'Give REDIS_URL a database that exists, and let its user run SELECT',
  ],
  [/^(WRONGPASS|NOAUTH)/, 'Correct the user and password in REDIS_URL'],
  [/^(ENOTFOUND|EAI_AGAIN)/, 'Correct the host name in REDIS_URL'],
  [/^ECONNREFUSED/, 'Start Redis, or correct the host and port in REDIS_URL'],
  [/^(ETIMEDOUT|E\w+UNREACH)/, 'Let this machine reach the host and port in REDIS_URL'],
  [/^DENIED/, 'Redis is in protected mode: give it a password'],
  [/^MOVED/, 'This is a cluster: use the redis+cluster form of REDIS_URL'],
  [/^CLUSTERDOWN/, 'Give every slot of the cluster a primary'],
  [/^LOADING/, 'Wait until Redis has loaded its data'],
  [/^(READONLY|MASTERDOWN)/, 'This is a replica: point REDIS_URL at the primary'],
  [/^OOM/, 'Redis is full: raise its `maxmemory`'],
  [/^MISCONF/, 'Redis cannot save its data: free or mend its disk'],
  [/^NOREPLICAS/, 'Bring its replicas back, or lower `min-replicas-to-write`'],
]
const BY_MODE = {
  single: 'Check the address, password and database in REDIS_URL',
  sentinel:
    "Check the primary's name in REDIS_URL, and that the address which the sentinels give is in reach",
  cluster:
    'Check that it is a cluster, that its user may run CLUSTER SLOTS, and that the announced nodes are in reach',
}

/** Gives whether Redis is fit to have its records checked. */
export async function checkRedis(
  report: Report,
  config: Config,
  target: RedisTarget,
  store: RedisStore,
): Promise<boolean> {
  if (!(await report.check('Redis answers', BY_MODE[target.mode], () => reach(target, store)))) {
    return false
  }
  const nodes = await report.check('Redis takes our commands', BY_MODE[target.mode], async () => {
    await tryCommands(store, config.redisPrefix)
    return store.inspect()
  })
  if (!nodes) return false
  for (const [name, field, wanted, mend] of SETTINGS) {
    const found = nodes.map((info) => info.get(field)).filter((value) => value !== wanted)
    if (found.length > 0 && !found.some(Boolean)) {
      report.doubt(`${name}: this Redis does not show ${field}`, mend)
      continue
    }
    await report.check(name, mend, async () => {
      if (found.length > 0) throw new Error(`${field} is ${found.find(Boolean)}`)
    })
  }
  return true
}

function mendFor(cause: string): string | undefined {
  return MENDS.find(([pattern]) => pattern.test(cause))?.[1]
}

async function reach(target: RedisTarget, store: RedisStore): Promise<true> {
  try {
    await store.get(FORMAT_KEY)
  } catch (error) {
    const code = error instanceof StoreError ? error.code : ''
    // A denial of GET is an answer. The next check names all that is refused.
    const isDenied = code === 'NOPERM' || code === 'ERR'
    if (isDenied && (await store.denialOf('GET', FORMAT_KEY).catch(() => undefined))) return true
    const isUnclear = !mendFor(code) || code === 'ETIMEDOUT'
    const diagnosis = isUnclear ? await diagnose(target) : undefined
    const cause = diagnosis ?? code
    const mend = mendFor(cause)
    if (mend) throw new Finding(cause, mend)
    throw error
  }
  return true
}

/**
 * Each command is tried by itself, those that our scripts run included, so that the finding can
 * name it.
 */
async function tryCommands(store: RedisStore, prefix: string): Promise<void> {
  const id = randomId()
  const text = `${prefix}lease:${id}`
  const set = `${prefix}index:${id}`
  const commands: [string, ...(string | number)[]][] = [
    ['SET', text, id, 'PX', MINUTE],
    ['GET', text],
    ['PTTL', text],
    ['EVAL', 'return 1', 1, text],
    ['DEL', text],
    ['ZADD', set, 1, id],
    ['PEXPIRE', set, MINUTE],
    ['ZRANGEBYSCORE', set, 0, 1],
    ['ZREMRANGEBYSCORE', set, 0, 1],
    ['ZREM', set, id],
    ['INFO'],
    ['SCAN', 0, 'COUNT', 1],
    ['WAIT', 0, 1],
  ]
  const withheld: string[] = []
  for (const [name, ...args] of commands) {
    const denial = await store.denialOf(name, ...args)
    if (!denial) continue
    if (/^NOPERM.*\bkeys?\b/.test(denial)) {
      const mend = `Add ~${prefix}* to the ACL of its user, or change REDIS_PREFIX`
      throw new Finding(`its user may not use keys that begin with ${quote(prefix)}`, mend)
    }
    const mend = mendFor(denial)
    if (mend) throw new Finding(quote(denial), mend)
    withheld.push(name)
  }
  if (withheld.length === 0) return
  const acl = withheld.map((name) => `+${name.toLowerCase()}`).join(' ')
  const risk = withheld.includes('WAIT')
    ? '. Without WAIT sessions work, but a failover can sign people out'
    : ''
  const mend = `Add ${acl} to the ACL of its user, undo any rename-command, or use a Redis that offers this${risk}`
  throw new Finding(`it refuses ${withheld.join(', ')}`, mend)
}
