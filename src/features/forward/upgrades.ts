import { type IncomingMessage, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { FastifyInstance } from 'fastify'

import { originForm } from '../../http/unvalidated.js'
import { hasBody } from './fields.js'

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
  function isWanted(request: IncomingMessage): boolean {
    const { method, url = '', headers } = request
    const isHandshake = method === 'GET' && headers.upgrade?.toLowerCase() === 'websocket'
    return isHandshake && !hasBody(request) && isForApp(originForm(url))
  }
  // Where Node asks, it reads every other offer as an ordinary request. Node 26 has taken the body
  // off the socket by the time of the event, so `declineUpgrade` would there make the next request
  // the body of this one.
  if ('shouldUpgradeCallback' in app.server) app.server.shouldUpgradeCallback = isWanted

  app.server.on('upgrade', (request: IncomingMessage, socket: Socket, head: Buffer) => {
    socket.on('error', () => socket.destroy())
    socket.unshift(head)
    const response = new ServerResponse(request)
    try {
      response.assignSocket(socket)
    } catch {
      // The client did not wait for the reply to its previous request, which still has the socket.
      return socket.destroy()
    }
    if (!isWanted(request)) {
      response.detachSocket(socket)
      return declineUpgrade(app, request, socket)
    }
    handshakes.add(request)
    response.shouldKeepAlive = false
    // Node no longer passes this on, and a long refusal would wait for it for ever.
    socket.on('drain', () => response.emit('drain'))
    response.on('finish', () => socket.end())
    // Node leaves this socket half open when either side ends it, and nothing else would close it.
    socket.once('finish', () => socket.destroy())
    socket.once('end', () => response.headersSent || socket.destroy())
    app.server.emit('request', request, response)
  })
}

/**
 * For a Node that does not ask. Has it read the request again without `Upgrade`, and this time its
 * body too. Java's HTTP client, for one, offers `h2c` with every request.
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
