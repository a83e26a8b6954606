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

const FIRST = ['POST', '/first', undefined, undefined, BODY]

/** A new connection, with what has come back on it and what the app has received in full. */
function open(t) {
  const visit = { socket: connect(bff.port, '127.0.0.1'), replies: '', received: [] }
  t.teardown(() => visit.socket.destroy())
  visit.socket.on('data', (data) => {
    visit.replies += data
  })
  app.seen = []
  app.handle = async (request, response) => {
    const { method, url, headers } = request
    visit.received.push([method, url, headers.cookie, headers.upgrade, await text(request)])
    response.end(`got ${url}`)
  }
  return visit
}

for (const [framing, [header, body]] of Object.entries(FRAMINGS)) {
  const head = `${OFFER}${header}\r\n\r\n`

  for (const early of [body.length, 20]) {
    const title = `a POST that offers h2c, with ${framing} and ${early} bytes sent at once`
    t.test(`${title}, and the next request arrive whole`, async (t) => {
      const visit = open(t)
      visit.socket.write(head + body.slice(0, early))
      await until(() => app.seen.length > 0)
      visit.socket.write(body.slice(early))
      await until(() => visit.replies.includes('got /first'))
      visit.socket.write(NEXT)
      await until(() => visit.replies.includes('got /second'))
      t.strictSame(visit.received, [FIRST, ['GET', '/second', 'theme=dark', undefined, '']])
    })
  }

  // Node 24 and 26 drop what follows a declined offer in the same read, so it may get no answer.
  t.test(`a request pipelined behind an offer with ${framing} is not its body`, async (t) => {
    const visit = open(t)
    visit.socket.write(head + body + NEXT)
    await until(() => visit.replies.includes('got /first'))
    t.strictSame(visit.received[0], FIRST)
  })
}
