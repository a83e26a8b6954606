import http, {
  type ClientRequest,
  type IncomingMessage,
  type RequestOptions,
  type ServerResponse,
} from 'node:http'
import https from 'node:https'
import { isIP, type Socket } from 'node:net'
import type { FastifyReply } from 'fastify'
import { endOfTurn } from '../../lib/end-of-turn.js'
import { SECOND } from '../../lib/time.js'
import { type Fields, forwardsLeft, hasBody } from './fields.js'
import { isWebSocket } from './upgrades.js'

/**
 * A write that meets a closing connection fails, and gunicorn closes an idle one after 2 s without
 * saying so.
 */
const IDLE_CONNECTION = 1.5 * SECOND
/**
 * Node's default is 16 KiB, which a page's preload links and cookies can pass. One more is for the
 * status line.
 */
const MAX_REPLY_HEADERS = 65 * 1024

/** The app has answered, but in a way that cannot be passed on. */
export class BadReplyError extends Error {}

export interface Carrying {
  reply: FastifyReply
  toApp: Fields
  toVisitor(answer: IncomingMessage): Fields
  /** Is given a WebSocket or an event stream, which does not end by itself. */
  onEndless(connection: Socket | ServerResponse): void
}

/**
 * Carries requests to one server of the app, and its replies back. It buffers nothing, and never
 * repeats a request. It stands on `node:http` itself, because the proxy libraries merge and respell
 * header lines.
 */
export class Forwarder {
  readonly #client: typeof http | typeof https
  readonly #options: RequestOptions & { servername: string }

  constructor(origin: string) {
    const { protocol, hostname, port } = new URL(origin)
    const host = hostname.replace(/^\[|\]$/g, '')
    this.#client = protocol === 'https:' ? https : http
    this.#options = {
      host,
      port,
      // Node would check the certificate against `Host`, which is our own name and not the app's.
      servername: isIP(host) ? '' : host,
      agent: new this.#client.Agent({ keepAlive: true, timeout: IDLE_CONNECTION }),
      maxHeaderSize: MAX_REPLY_HEADERS,
    }
  }

  /**
   * Resolves once the app's reply has begun. If it rejects, the visitor has been told nothing yet.
   */
  forward(carrying: Carrying): Promise<void> {
    const {
      raw: response,
      request: { raw: request },
    } = carrying.reply
    if (forwardsLeft(request) === 0n) return Promise.resolve(answerAsLastHop(carrying.reply))
    const options = {
      ...this.#options,
      method: request.method,
      path: request.url,
      headers: carrying.toApp as never,
    }
    // A WebSocket keeps its connection, so it takes none from the pool.
    if (isWebSocket(request)) options.agent = false
    const outgoing = this.#client.request(options)
    outgoing.maxHeadersCount = 0
    // `framingOf` says `Connection: close` here. Node would still use the connection again, unless
    // the app said so too.
    if (request.headers['transfer-encoding']) outgoing.shouldKeepAlive = false
    response.once('close', () => {
      if (!response.writableFinished) outgoing.destroy()
    })
    if (hasBody(request)) sendBody(request, outgoing)
    else outgoing.end()

    return new Promise((resolve, reject) => {
      outgoing.on('error', (error) => reject(explained(error)))
      outgoing.on('upgrade', (answer, appSocket, head) =>
        resolve(tunnel(carrying, answer, appSocket, head)),
      )
      outgoing.on('response', (answer) => {
        // Node takes a reset for the end of a reply that has no framing. During an upload that is
        // likely right, since an app that closes on an unread body resets the connection.
        outgoing.once('error', (error) => {
          if (!answer.complete && outgoing.writableFinished) answer.destroy(error)
        })
        try {
          resolve(relay(carrying, answer))
        } catch (error) {
          answer.destroy()
          reject(error)
        }
      })
    })
  }
}

/** We do not echo a TRACE, since that would show a script its cookies. */
function answerAsLastHop(reply: FastifyReply): void {
  const response = reply.hijack().raw
  response.statusCode = reply.request.method === 'OPTIONS' ? 204 : 501
  response.end()
}

function sendBody(request: IncomingMessage, outgoing: ClientRequest): void {
  // Node holds the headers back until the first chunk, which a stream may not send for a long time.
  if (!request.headers['content-length']) outgoing.write('', 'latin1')
  request.pipe(outgoing)
  // If the app answers before it has the whole body, the rest is thrown away, so that the visitor's
  // connection can go on.
  outgoing.once('response', (answer) => {
    answer.once('close', () => {
      if (outgoing.writableFinished) return
      request.unpipe(outgoing).resume()
      outgoing.destroy()
    })
  })
}

function relay({ reply, toVisitor, onEndless }: Carrying, answer: IncomingMessage): void {
  const response = reply.raw
  const { statusCode = 0, statusMessage, headers } = answer
  // Node undoes only the chunks. We offer no other coding, and the visitor would get it unlabelled.
  if (!/^(chunked)?$/i.test(headers['transfer-encoding'] ?? '')) {
    throw new BadReplyError('its Transfer-Encoding is not plain chunked; use Content-Encoding')
  }
  reply.hijack()
  try {
    if (statusCode < 200) throw new BadReplyError('its status is no final one')
    response.writeHead(statusCode, statusMessage, toVisitor(answer))
  } catch {
    // Node reads some replies that it refuses to write, and may have kept a part of this one.
    // Node 26 would use the app's connection again, though after a 101 it reads nothing on it.
    answer.socket.destroy()
    response.destroy()
    return
  }
  // A broken connection is the only way left to say that the reply is incomplete.
  answer.on('error', () => response.destroy())
  void relayBody(answer, response)
  if (!headers['content-length']) {
    // As for a request. Unlike `flushHeaders`, this leaves bytes outside ASCII as they are.
    setImmediate(() => response.writableEnded || response.write('', 'latin1'))
  }
  if (/^text\/event-stream/i.test(headers['content-type'] ?? '')) onEndless(response)
}

async function relayBody(answer: IncomingMessage, response: ServerResponse): Promise<void> {
  await endOfTurn()
  if (answer.complete) {
    // A short reply has come whole by now, and needs no pipe.
    response.end(answer.read(answer.readableLength))
    // Its connection goes back to the pool only once the stream has ended.
    answer.resume()
  } else {
    answer.pipe(response)
  }
}

function tunnel(
  { reply, toVisitor, onEndless }: Carrying,
  answer: IncomingMessage,
  appSocket: Socket,
  head: Buffer,
): void {
  const { socket } = reply.hijack().request.raw
  appSocket.on('error', () => socket.destroy())
  // The app may switch protocols unasked.
  if (!isWebSocket(reply.request.raw) || socket.destroyed) {
    appSocket.destroy()
    socket.destroy()
    return
  }
  const fields = [...toVisitor(answer), 'Connection', 'upgrade', 'Upgrade', 'websocket']
  const lines = fields.map((text, index) => (index % 2 === 0 ? `${text}: ` : `${text}\r\n`))
  socket.write(`HTTP/1.1 101 Switching Protocols\r\n${lines.join('')}\r\n`, 'latin1')
  // This sends nothing. It gives the log line its status.
  reply.raw.writeHead(101)
  for (const side of [socket, appSocket]) side.setTimeout(0).setNoDelay(true).setKeepAlive(true, 0)
  appSocket.unshift(head)
  appSocket.pipe(socket).pipe(appSocket)
  socket.once('close', () => appSocket.destroy())
  appSocket.once('close', () => socket.destroySoon())
  onEndless(socket)
}

function explained(error: NodeJS.ErrnoException): Error {
  if (error.code === 'HPE_HEADER_OVERFLOW') return new BadReplyError('its headers are over 64 KiB')
  return error.code?.startsWith('HPE_')
    ? new BadReplyError(`it is not valid HTTP (${error.code})`)
    : error
}
