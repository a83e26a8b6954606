import type { IncomingHttpHeaders } from 'node:http'
import { Agent, type Dispatcher } from 'undici'
import { BffError, ConnectionError } from '../lib/errors.js'
import { SECOND, within } from '../lib/time.js'
import { createConnector } from './connect.js'
import { Dns, type DnsOptions } from './dns.js'
import { checkUrl } from './guard.js'

export interface Outbound {
  method?: 'GET' | 'POST' | 'DELETE'
  headers?: Record<string, string>
  body?: string
  timeout?: number
}

export interface Reply {
  url: string
  status: number
  headers: IncomingHttpHeaders
  text: string
}

/**
 * The only way out of the process, Redis and FORWARD_TO aside. Nothing here follows a redirect, or
 * repeats a write.
 */
export interface Net {
  /** For small documents, read whole under one deadline. */
  request(url: string, outbound?: Outbound): Promise<Reply>
  /** For the proxy, which streams and keeps its own limits. */
  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void
  txt(name: string): Promise<string[]>
  close(): Promise<void>
}

export const USER_AGENT = 'atproto-bff'
/**
 * Unless a server names less. Most close an idle connection after 60 s or more, and we must be the
 * first to.
 */
const IDLE_CONNECTION = 45 * SECOND
const RESET = /^(ECONNRESET|EPIPE|UND_ERR_SOCKET)$/
const MAX_DOCUMENT_BYTES = 256 * 1024

export function createNet(options: DnsOptions): Net {
  const dns = new Dns(options)
  const connect = createConnector(dns)
  // The agent keeps a pool for each origin, so that one slow server holds up no other, and drops
  // the pool once idle.
  const agent = new Agent({
    keepAliveTimeout: IDLE_CONNECTION,
    keepAliveMaxTimeout: IDLE_CONNECTION,
    connect(target, done): void {
      try {
        checkUrl(target, options.privateHosts)
        connect(target, done)
      } catch (error) {
        process.nextTick(done, error, null)
      }
    },
  })

  return {
    async request(url, { timeout = 5 * SECOND, ...outbound } = {}): Promise<Reply> {
      const target = new URL(url)
      const abort = new AbortController()
      try {
        checkUrl(target, options.privateHosts)
        const read = (): Promise<Reply> => readReply(agent, target, outbound, abort.signal)
        // The server may have closed an idle connection just as we used it.
        const isRead = (outbound.method ?? 'GET') === 'GET'
        const reply = read().catch((error: NodeJS.ErrnoException) =>
          isRead && isReset(error.code) ? read() : Promise.reject(error),
        )
        return await within(timeout, reply, () => {
          abort.abort()
          throw new BffError(
            'UpstreamTimeout',
            `${target.host} did not answer within ${timeout / SECOND} s`,
          )
        })
      } catch (error) {
        throw upstreamError(error, target.host)
      }
    },
    dispatch: (dispatchOptions, handler) => void agent.dispatch(dispatchOptions, handler),
    txt: (name) => dns.txt(name),
    close(): Promise<void> {
      dns.close()
      return agent.destroy()
    },
  }
}

async function readReply(
  agent: Agent,
  url: URL,
  outbound: Outbound,
  signal: AbortSignal,
): Promise<Reply> {
  const { statusCode, headers, body } = await agent.request({
    origin: url.origin,
    path: url.pathname + url.search,
    method: outbound.method ?? 'GET',
    headers: { accept: 'application/json', 'user-agent': USER_AGENT, ...outbound.headers },
    body: outbound.body,
    signal,
  })
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of body as AsyncIterable<Buffer>) {
    size += chunk.length
    if (size > MAX_DOCUMENT_BYTES) {
      throw new BffError('UpstreamFailure', `${url.host} sent a reply over 256 KiB`)
    }
    chunks.push(chunk)
  }
  return {
    url: url.origin + url.pathname,
    status: statusCode,
    headers,
    text: Buffer.concat(chunks).toString(),
  }
}

export function isReset(code: unknown): boolean {
  return RESET.test(String(code))
}

/** Keeps only the code of a transport error, because the rest can quote what was sent. */
export function upstreamError(error: unknown, host: string): BffError {
  if (error instanceof BffError) return error
  const { code, name } = error as NodeJS.ErrnoException
  if (/TIME(D_?)?OUT/.test(code ?? '')) {
    return new BffError('UpstreamTimeout', `${host} did not answer in time`)
  }
  const cause = code ?? name
  return new ConnectionError(`The connection to ${host} failed: ${cause}`, cause)
}
