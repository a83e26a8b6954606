import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream'
import { relay, startServer } from '../support/server.js'

/**
 * An HTTPS proxy that leads to the product whatever host is asked for, so that another program can
 * reach PUBLIC_URL with no lookup. Gives its `host:port`.
 */
export async function startTunnel(t, bff) {
  const terminator = await startServer((call) => relay(call, bff.port), { tls: true })
  const proxy = createServer().on('connect', (_request, socket) => {
    socket.write('HTTP/1.1 200 OK\r\n\r\n')
    pipeline(socket, connect(terminator.port, '127.0.0.1'), socket, () => {})
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => {
    proxy.close()
    terminator.close()
  })
  return `127.0.0.1:${proxy.address().port}`
}
