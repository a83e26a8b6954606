// Java's client and `curl --http2` offer `Upgrade: h2c` on any request. Versions of Node differ in
// what they do with the body of such a request, so `npm run test:nodes` repeats this under each.
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { startBff } from '../support/bff.js'
import { until } from '../support/util.js'
import { startApp } from './app.js'

const app = await startApp(t)
const bff = await startBff({ FORWARD_TO: app.url })
t.teardown(() => bff.stop('SIGKILL'))

// Longer than the next request, so that all of that request could be mistaken for it.
const BODY = 'note='.padEnd(200, 'x')
const OFFER =
  'POST /first HTTP/1.1\r\nHost: x\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n'
const NEXT = 'GET /second HTTP/1.1\r\nHost: x\r\nCookie: theme=dark\r\nConnection: close\r\n\r\n'
const FRAMINGS = {
  'a length': [`Content-Length: ${BODY.length}`, BODY],
  chunks: ['Transfer-Encoding: chunked', `${BODY.length.toString(16)}\r\n${BODY}\r\n0\r\n\r\n`],
}

/** The ways in which the two requests can be spread over writes. */
const ORDERS = {
  'all in one write': async (socket, head, body) => socket.write(head + body + NEXT),
  async 'the next request after the reply'(socket, head, body, replies) {
    socket.write(head + body)
    await until(() => replies().includes('got /first'))
    socket.write(NEXT)
  },
  async 'the end of the body after the app has the head'(socket, head, body) {
    socket.write(head + body.slice(0, 20))
    await until(() => app.seen.length > 0)
    socket.write(body.slice(20) + NEXT)
  },
}

for (const [framing, [header, body]] of Object.entries(FRAMINGS)) {
  for (const [order, send] of Object.entries(ORDERS)) {
    t.test(`a POST that offers h2c, with ${framing}: ${order}`, async (t) => {
      const received = []
      app.seen = []
      app.handle = async (request, response) => {
        const { method, url, headers } = request
        received.push([method, url, headers.cookie, headers.upgrade, await text(request)])
        response.end(`got ${url}`)
      }
      const socket = connect(bff.port, '127.0.0.1')
      t.teardown(() => socket.destroy())
      let replies = ''
      socket.on('data', (data) => {
        replies += data
      })

      await send(socket, `${OFFER}${header}\r\n\r\n`, body, () => replies)
      await until(() => socket.closed)
      t.strictSame(received, [
        ['POST', '/first', undefined, undefined, BODY],
        ['GET', '/second', 'theme=dark', undefined, ''],
      ])
      t.match(replies, /^HTTP\/1.1 200 .*got \/first.*HTTP\/1.1 200 .*got \/second/s)
    })
  }
}
