import * as is from './parsers.js'

/** One entry of FORWARD_TO. An empty prefix covers every path. */
export interface ForwardTarget {
  prefix: string
  origin: string
}

interface OwnAddresses {
  publicUrl: string
  listeners: { host: string; port?: number }[]
}

const THIS_MACHINE = /^(localhost|127\.\d+\.\d+\.\d+|0\.0\.0\.0|::1?)$/

/** Gives the entries with the longest prefix first. */
export function forwardTargets(text: string): ForwardTarget[] {
  const targets = is.list((entry) => {
    const [, prefix = '', address = entry] = /^(\/[^=]*?)\s*=\s*(.*)$/.exec(entry) ?? []
    if (!/^https?:\/\//i.test(address)) {
      throw new Error('each entry must look like http://127.0.0.1:5173 or /api=http://api:8000')
    }
    return { prefix: is.pathPrefix(prefix), origin: is.origin(address) }
  })(text)
  const repeated = targets.find(
    (target) => target !== targets.find(({ prefix }) => prefix === target.prefix),
  )
  if (repeated) throw new Error(`has two entries for ${repeated.prefix || '/'}`)
  return targets.sort((a, b) => b.prefix.length - a.prefix.length)
}

export function isOwnAddress(origin: string, { publicUrl, listeners }: OwnAddresses): boolean {
  const url = new URL(origin)
  const name = is.listenHost(url.hostname)
  const port = Number(url.port) || (url.protocol === 'https:' ? 443 : 80)
  const isOurHost = (host: string): boolean =>
    host === name || (THIS_MACHINE.test(host) && THIS_MACHINE.test(name))
  return (
    origin === publicUrl ||
    listeners.some((listener) => listener.port === port && isOurHost(listener.host))
  )
}
