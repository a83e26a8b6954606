export interface RedisTarget {
  mode: 'single' | 'sentinel' | 'cluster'
  nodes: { host: string; port: number }[]
  tls: boolean
  username?: string
  password?: string
  db: number
  /** The name under which the sentinels know the primary. */
  name?: string
  sentinelPassword?: string
}

const SHAPE =
  /^redis(s?)(?:\+(sentinel|cluster))?:\/\/(?:([^:@/]*)(?::(.*))?@)?([^/?@]+)([^?@]*)(?:\?(.*))?$/
const FORMS =
  'must be redis[s]://[user:password@]host[:port][/db], redis[s]+cluster://host:port,host:port or ' +
  'redis[s]+sentinel://host:port,host:port/name[/db], with special characters percent-encoded'

/** `URL` cannot parse several hosts. No message quotes the text, which may hold a password. */
export function parseRedisUrl(text: string): RedisTarget {
  const [, tls, kind, username, password, hosts, path = '', query] = SHAPE.exec(text) ?? []
  if (!hosts) throw new Error(FORMS)
  const mode = kind === 'sentinel' || kind === 'cluster' ? kind : 'single'
  const nodes = hosts.split(',').map((host) => parseNode(host, mode === 'sentinel' ? 26_379 : 6379))
  const segments = path.split('/').filter(Boolean)
  const name = mode === 'sentinel' ? segments.shift() : undefined
  const db = segments.join('/') || '0'
  if (mode === 'sentinel' && !name) {
    throw new Error("needs the primary's name: redis+sentinel://host:port/name")
  }
  if (!(mode === 'cluster' ? /^0$/ : /^\d+$/).test(db) || (mode === 'single' && nodes.length > 1)) {
    throw new Error(FORMS)
  }
  return {
    mode,
    nodes,
    name,
    tls: tls === 's',
    db: Number(db),
    username: decode(username),
    password: decode(password),
    sentinelPassword: new URLSearchParams(query).get('sentinelPassword') ?? undefined,
  }
}

function parseNode(text: string, defaultPort: number): RedisTarget['nodes'][number] {
  const url = URL.parse(`redis://${text}`)
  if (!url?.hostname) throw new Error(FORMS)
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port: Number(url.port || defaultPort) }
}

function decode(text: string | undefined): string | undefined {
  try {
    return text ? decodeURIComponent(text) : undefined
  } catch {
    throw new Error(FORMS)
  }
}
