import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream'
import { relay, relayUpgrade, startServer } from '../support/server.js'

/**
 * A proxy that leads the names in `hosts` to a TLS terminator, and refuses every other. Neither
 * browser has Chromium's resolver rules, so this is what keeps them on loopback. Gives its port.
 */
export async function startProxy(t, hosts) {
  const portOf = ({ headers }) => hosts.get(headers.host)()
  const terminator = await startServer((call) => relay(call, portOf(call)), {
    tls: true,
    onUpgrade: (request, socket) => relayUpgrade(request, socket, portOf(request)),
  })

  const proxy = createServer((_request, response) => response.writeHead(403).end())
  proxy.on('connect', (request, socket) => {
    socket.on('error', () => {})
    if (!hosts.has(request.url.replace(/:443$/, ''))) {
      socket.end('HTTP/1.1 403 Forbidden\r\n\r\n')
      return
    }
    socket.write('HTTP/1.1 200 Connection Established\r\n\r\n')
    pipeline(socket, connect(terminator.port, '127.0.0.1'), socket, () => {})
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    proxy.close().closeAllConnections()
    terminator.close()
  })
  return proxy.address().port
}
