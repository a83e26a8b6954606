import {
  Agent,
  type ClientRequest,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type ServerResponse,
} from 'node:http'
import { Agent as TlsAgent } from 'node:https'
import { isIP, type Socket } from 'node:net'
import type { FastifyReply } from 'fastify'
import { ProxyServer, type ProxyServerOptions } from 'httpxy'
import { SECOND } from '../../lib/time.js'
import { type HeaderParts, toVisitor } from './headers.js'
import { isWebSocket } from './upgrades.js'

/**
 * A write that meets a closing connection fails, and gunicorn closes an idle one after 2 s without
 * saying so.
 */
const IDLE_CONNECTION = 1.5 * SECOND

/**
 * Carries requests to the app and its replies back, with httpxy. It buffers nothing, and never
 * repeats a request.
 */
export class Forwarder {
  readonly #proxy = new ProxyServer<IncomingMessage, ServerResponse>({ selfHandleResponse: true })
  readonly #options = new Map<string, ProxyServerOptions>()
  readonly #replies = new WeakMap<IncomingMessage, FastifyReply>()
  /**
   * WebSockets and event streams. They do not end by themselves, so a shutdown cannot wait for
   * them.
   */
  readonly #endless = new Set<Socket | ServerResponse>()
  #isClosing = false

  constructor(private readonly parts: HeaderParts) {
    for (const { origin } of parts.config.forwardTo) {
      this.#options.set(origin, optionsFor(new URL(origin)))
    }
    this.#proxy.on('proxyRes', (answer, request) => this.#relay(answer, request))
    // If the app switches protocols unasked, Node gives neither a reply nor an error, and the
    // visitor would wait for ever.
    this.#proxy.on('proxyReq', (outgoing, _request, response) => {
      outgoing.on('upgrade', (_answer, appSocket) => {
        appSocket.destroy()
        response.destroy()
      })
    })
    this.#proxy.on('proxyReqWs', (handshake, request) => this.#watchHandshake(handshake, request))
  }

  /**
   * Settles when the exchange is over. If it rejects before `reply.sent`, the visitor has been told
   * nothing yet.
   */
  forward(reply: FastifyReply, origin: string, headers: IncomingHttpHeaders): Promise<void> {
    const request = reply.request.raw
    const options = this.#options.get(origin)
    request.headers = headers
    this.#replies.set(request, reply)
    if (!isWebSocket(request)) return this.#proxy.web(request, reply.raw, options)
    this.#closeAtShutdown(request.socket)
    return this.#proxy.ws(request, request.socket, { ...options, agent: false })
  }

  closeEndless(): void {
    this.#isClosing = true
    for (const connection of this.#endless) connection.destroy()
  }

  #relay(answer: IncomingMessage, request: IncomingMessage): void {
    const reply = this.#replies.get(request) as FastifyReply
    // The reply refers to its request, so V8 would keep both until a full collection. That costs a
    // fifth of the speed.
    this.#replies.delete(request)
    const response = reply.raw
    const { statusCode = 0, headers } = answer
    reply.hijack()
    if (statusCode < 200) return void response.destroy()
    try {
      response.writeHead(statusCode, toVisitor(this.parts, reply, headers))
    } catch {
      // Node reads some headers that it refuses to write.
      response.destroy()
      return
    }
    answer.pipe(response)
    // Node holds the headers back until the first chunk, which a stream may not send for a long
    // time.
    if (!headers['content-length']) {
      setImmediate(() => response.writableEnded || response.flushHeaders())
    }
    if (/^text\/event-stream/i.test(headers['content-type'] ?? '')) this.#closeAtShutdown(response)
  }

  /**
   * These listeners run before httpxy's own, which write the app's answer to the socket, or close
   * it after an error.
   */
  #watchHandshake(handshake: ClientRequest, request: IncomingMessage): void {
    const reply = (this.#replies.get(request) as FastifyReply).hijack()
    const { socket } = request
    const onAnswer = (answer: IncomingMessage): void => {
      answer.headers = toVisitor(this.parts, reply, answer.headers) as IncomingHttpHeaders
      // This sends nothing. It gives the log line its status.
      reply.raw.writeHead(Math.max(answer.statusCode ?? 0, 100))
    }
    handshake.on('response', onAnswer)
    handshake.on('upgrade', (answer, appSocket) => {
      onAnswer(answer)
      Object.assign(answer.headers, { connection: 'upgrade', upgrade: 'websocket' })
      socket.once('close', () => appSocket.destroy())
      appSocket.once('close', () => socket.destroySoon())
    })
    handshake.on(
      'error',
      () =>
        reply.raw.headersSent || reply.raw.writeHead(502, { 'bff-error': 'UpstreamFailure' }).end(),
    )
    socket.once('close', () => handshake.destroy())
  }

  #closeAtShutdown(connection: Socket | ServerResponse): void {
    if (this.#isClosing) connection.destroy()
    this.#endless.add(connection)
    connection.once('close', () => this.#endless.delete(connection))
  }
}

function optionsFor(url: URL): ProxyServerOptions {
  const hostname = url.hostname.replace(/^\[|\]$/g, '')
  const pool = { keepAlive: true, timeout: IDLE_CONNECTION }
  return {
    target: { protocol: url.protocol, hostname, port: url.port },
    agent: url.protocol === 'https:' ? new TlsAgent(pool) : new Agent(pool),
    // Node would check the certificate against `Host`, which is our own name and not the app's.
    ssl: url.protocol === 'https:' ? { servername: isIP(hostname) ? '' : hostname } : undefined,
  }
}
