import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import { createServer as createTlsServer } from 'node:https'
import { WebSocketServer } from 'ws'
import { certificate } from '../support/tls.js'

/**
 * An app that answers with what it was sent. `?reply=` holds JSON of headers to answer with, and
 * `app.handle` replaces it all. A WebSocket first gets its handshake's headers, and then an echo.
 * One to `/closed` is refused, and one to `/held` is never answered.
 */
export async function startApp(t, { tls = false } = {}) {
  const app = { seen: [], held: [], sockets: new Set() }
  async function handle(request, response) {
    const { method, url, headers } = request
    app.seen.push({ method, url, headers })
    if (app.handle) return app.handle(request, response)
    const digest = createHash('sha256')
    for await (const chunk of request) digest.update(chunk)
    const asked = JSON.parse(new URLSearchParams(url.split('?')[1]).get('reply'))
    response.writeHead(200, { 'content-type': 'application/json', ...asked })
    response.end(
      JSON.stringify({ method, url, headers, port: app.port, sha256: digest.digest('hex') }),
    )
  }
  const server = tls ? createTlsServer(certificate(), handle) : createServer(handle)
  server.maxHeadersCount = 0
  const options = {
    server,
    handleProtocols: (offered) => [...offered].at(-1),
    verifyClient: ({ req }, done) =>
      req.url === '/held' ? app.held.push(req.socket) : done(req.url !== '/closed'),
  }
  const sockets = new WebSocketServer(options).on('connection', (socket, { headers }) => {
    socket.send(JSON.stringify(headers))
    socket.on('message', (data) => socket.send(data))
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    for (const socket of sockets.clients) socket.terminate()
    server.close().closeAllConnections()
  })
  const { port } = server.address()
  return Object.assign(app, {
    port,
    url: tls ? `https://localhost:${port}` : `http://127.0.0.1:${port}`,
    sockets: sockets.clients,
  })
}

export const vouched = (headers) =>
  Object.keys(headers).filter((name) => /^bff.(did|handle|identity|error)/.test(name))
export const replying = (headers) => `/?${new URLSearchParams({ reply: JSON.stringify(headers) })}`
export const PAGE_LOAD = {
  'sec-fetch-mode': 'navigate',
  'sec-fetch-site': 'cross-site',
  accept: 'text/html',
}
