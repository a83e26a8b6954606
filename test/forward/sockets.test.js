// Odd exchanges, byte by byte. Node's HTTP server differs between versions, so each runs under two.
import { once } from 'node:events'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { CLI, NODE_24, PRODUCT_NODE, startBff } from '../support/bff.js'
import { MIB, until } from '../support/util.js'
import { startApp } from './app.js'

const app = await startApp(t)
const head = (line, more = '') => `${line} HTTP/1.1\r\nHost: x\r\n${more}\r\n`
const CLOSE = 'Connection: close\r\n'
const HANDSHAKE = `Connection: upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: ${'A'.repeat(22)}==\r\n`

const NODES = PRODUCT_NODE
  ? { 'the chosen Node': PRODUCT_NODE }
  : { "the machine's Node": process.execPath, 'Node 24': NODE_24 }

for (const [name, node] of Object.entries(NODES)) {
  const bff = await startBff({ FORWARD_TO: app.url }, [node, CLI])
  t.teardown(() => bff.stop('SIGKILL'))
  const open = (request, options) => {
    const socket = connect({ port: bff.port, host: '127.0.0.1', ...options })
    socket.write(request)
    return socket
  }
  const test = (title, run) =>
    t.test(`${title}, under ${name}`, { timeout: 20_000 }, (t) => {
      Object.assign(app, { seen: [], handle: undefined, held: [] })
      return run(t)
    })

  test('a flood of headers cannot take the framing off a body', async (t) => {
    const inner = head('GET /smuggled', 'Bff-Did: did:plc:x\r\n')
    for (const more of [CLOSE, 'Connection: upgrade, close\r\nUpgrade: h2c\r\n']) {
      const flood = `${more}${'a: b\r\n'.repeat(2100)}Content-Length: ${inner.length}\r\n`
      const reply = await text(open(head('GET /', flood) + inner))
      t.match(reply, new RegExp(`^HTTP/1.1 431|"content-length":"${inner.length}"`))
    }
    t.notOk(app.seen.some(({ url }) => url === '/smuggled'))
  })

  test('replies with no body, interim replies and declined upgrades keep a connection in step', async (t) => {
    app.handle = ({ url }, response) => {
      response.writeEarlyHints({ link: '</a.css>; rel=preload' })
      response
        .writeHead(Number(url.slice(1)), url === '/204' ? {} : { 'content-length': 4 })
        .end('body')
    }
    const socket = open('')
    let received = ''
    socket.on('data', (data) => {
      received += data
    })
    for (const more of ['', ...Array(4).fill('Connection: upgrade\r\nUpgrade: h2c\r\n')]) {
      for (const line of ['HEAD /200', 'GET /204', 'GET /304']) {
        received = ''
        socket.write(head(line, more))
        await until(() => received.endsWith('\r\n\r\n'))
        t.match(received, new RegExp(`^HTTP/1.1 ${line.slice(-3)} (.+\r\n)+\r\n$`))
      }
    }
    received = ''
    socket.write(`${head('PUT /201', `${CLOSE}Expect: 100-continue\r\nContent-Length: 1\r\n`)}x`)
    await once(socket, 'close')
    t.match(received, /^HTTP\/1.1 100 Continue\r\n\r\nHTTP\/1.1 201 .*\r\n\r\nbody$/s)
    t.notMatch(bff.output(), 'MaxListeners')
  })

  test('HTTP/1.0 gets a reply that is not chunked', async (t) => {
    app.handle = (_request, response) => response.write('one', () => response.end('two'))
    t.match(await text(open('GET / HTTP/1.0\r\n\r\n')), /^HTTP\/1.1 200 .*\r\n\r\nonetwo$/s)
  })

  test('a reply during an upload arrives, and the connection goes on', async (t) => {
    app.handle = (_request, response) => response.writeHead(413, { 'content-length': 0 }).end()
    const socket = open(`${head('POST /', `Content-Length: ${8 * MIB + 1}\r\n`)}x`)
    await once(socket, 'readable')
    socket.write(Buffer.alloc(8 * MIB))
    socket.write(head('GET /healthz', CLOSE))
    t.match(await text(socket), /^HTTP\/1.1 413 .*HTTP\/1.1 200 /s)
  })

  test('a 101 that nobody asked for does not leave the visitor waiting', async (t) => {
    for (const more of ['Connection: upgrade\r\nUpgrade: websocket\r\n', '']) {
      app.handle = ({ socket }) => socket.write(`HTTP/1.1 101 Switching Protocols\r\n${more}\r\n`)
      t.equal(await text(open(head('GET /'))), '')
    }
  })

  test('pipelined requests take turns, and leaving cancels them', async (t) => {
    const streams = []
    app.handle = (_request, response) => streams.push(response)
    const socket = open(head('GET /first') + head('GET /second') + head('GET /third'))
    await until(() => streams[0])
    streams[0].end()
    await until(() => streams[1])
    socket.destroy()
    await until(() => streams.every((stream) => stream.destroyed))
    t.same(
      app.seen.map(({ url }) => url),
      ['/first', '/second'],
    )
  })

  test('leaving cancels a handshake that the app has not answered', async (t) => {
    const socket = open(head('GET /held', HANDSHAKE))
    const held = await until(() => app.held[0])
    socket.destroy()
    await t.resolves(once(held.resume(), 'end'))
    held.destroy()
  })

  test('a refused handshake is closed, though the visitor sent more and stays', async (t) => {
    const socket = open(`${head('GET /closed', HANDSHAKE)}early`, { allowHalfOpen: true })
    t.match(String(await once(socket, 'data')), 'HTTP/1.1 401')
    await t.resolves(until(() => bff.logs().some(({ path }) => path === '/closed')))
    socket.destroy()
  })
}
