import { type IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'

const handshakes = new WeakSet<IncomingMessage>()

export function isWebSocket(request: IncomingMessage): boolean {
  return handshakes.has(request)
}

/**
 * Node hands over a request with `Upgrade` as a bare socket. A WebSocket for the app is given a
 * response object and routed like any other request, so that the same checks, errors and log line
 * apply.
 */
export function routeUpgrades(app: FastifyInstance, isForApp: (url: string) => boolean): void {
  app.server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    const { method, url = '', headers } = request
    socket.on('error', () => socket.destroy())
    socket.unshift(head)
    const response = new ServerResponse(request)
    try {
      response.assignSocket(socket)
    } catch {
      // The client did not wait for the reply to its previous request, which still has the socket.
      return socket.destroy()
    }
    const hasBody =
      headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
    if (
      method !== 'GET' ||
      headers.upgrade?.toLowerCase() !== 'websocket' ||
      hasBody ||
      !isForApp(url)
    ) {
      response.detachSocket(socket)
      return declineUpgrade(app, request, socket)
    }
    handshakes.add(request)
    response.shouldKeepAlive = false
    response.on('finish', () => socket.end())
    // Node leaves this socket half open when either side ends it, and nothing else would close it.
    socket.once('finish', () => socket.destroy())
    socket.once('end', () => response.headersSent || socket.destroy())
    app.routing(request, response)
  })
}

/**
 * Has Node read the request again without `Upgrade`, and this time its body too. Java's HTTP
 * client, for one, offers `h2c` with every request.
 */
function declineUpgrade(app: FastifyInstance, request: IncomingMessage, socket: Socket): void {
  const { method, url, httpVersion, rawHeaders } = request
  const lines = rawHeaders.flatMap((name, index) =>
    index % 2 === 0 && name.toLowerCase() !== 'upgrade'
      ? `${name}: ${rawHeaders[index + 1]}\r\n`
      : [],
  )
  socket.removeAllListeners('error')
  socket.unshift(
    Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${lines.join('')}\r\n`, 'latin1'),
  )
  app.server.emit('connection', socket)
}
