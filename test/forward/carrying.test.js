// What FORWARD_TO carries, whoever the visitor is.
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { get } from 'node:http'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import t from 'tap'
import WebSocket from 'ws'
import { readConfig } from '../../dist/src/config/config.js'
import { startBff } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { freePort, MIB, ROOT, until } from '../support/util.js'
import { PAGE_LOAD, replying, startApp } from './app.js'

const [web, api, secure] = await Promise.all([startApp(t), startApp(t), startApp(t, { tls: true })])
const down = `http://127.0.0.1:${await freePort()}`
async function start(t, settings) {
  const bff = await startBff(settings)
  t.teardown(() => bff.stop('SIGKILL'))
  return bff
}
const FORWARD_TO = `${web.url}, /api=${api.url}, /api/v2/=${web.url}, /tls=${secure.url}, /down=${down}`
const bff = await start(t, {
  FORWARD_TO,
  MAX_UPLOAD_BYTES: '10',
  RATE_LIMIT_XRPC: '1',
  TRUST_PROXY: '1',
})
const browser = new Browser(bff)
t.afterEach(() => {
  web.handle = undefined
})
const sendRaw = (request) => {
  const socket = connect(bff.port, '127.0.0.1')
  socket.write(request)
  return text(socket)
}

t.test('the longest prefix wins, on whole segments, and the path is unchanged', async (t) => {
  const paths = {
    '/': web,
    '/api': api,
    '/api?a=/': api,
    '/apiary': web,
    '/api/v2/x': web,
    '/tls/x': secure,
  }
  for (const odd of ['/a//b/../c?d=%zz', '/%ff%2F', '//x', '/loginx', '/linked']) paths[odd] = web
  for (const [url, { port }] of Object.entries(paths))
    t.has((await browser.get(url)).json, { url, port })
  for (const method of ['PUT', 'OPTIONS', 'PROPFIND'])
    t.equal((await browser.send(method, '/x')).json.method, method)
  for (const [method, path] of [
    ['GET', '/logout'],
    ['GET', '/bff/new'],
    ['PUT', '/login'],
    ['POST', '/jwks.json'],
  ]) {
    t.equal(outcome(await browser.send(method, path)), '404 NotFound', path)
  }
})

t.test('the address headers come from PUBLIC_URL and the one hop that is trusted', async (t) => {
  const sent = {
    host: 'elsewhere.net',
    forwarded: 'for=203.0.113.9',
    'x-forwarded-for': '203.0.113.9, 198.51.100.1:9',
    'x-forwarded-proto': 'ftp',
    x_forwarded_host: 'elsewhere.net',
    'x-real-ip': '203.0.113.9',
    'bff-hops': '-Infinity',
    authorization: 'Bearer of-the-app',
    cookie: 'session=of-the-app; atproto-bff-1-session=x; a="b c"',
  }
  const host = `127.0.0.1:${bff.port}`
  t.same((await browser.get('/', sent)).json.headers, {
    host,
    'x-forwarded-host': host,
    'x-forwarded-proto': 'http',
    'x-forwarded-for': '198.51.100.1',
    'bff-hops': '1',
    connection: 'keep-alive',
    authorization: sent.authorization,
    cookie: 'session=of-the-app; a="b c"',
  })
})

t.test('a body of any size and type is streamed', async (t) => {
  const chunks = Array(24).fill(randomBytes(MIB))
  const sha256 = createHash('sha256').update(Buffer.concat(chunks)).digest('hex')
  for (const body of [Buffer.concat(chunks), Readable.from(chunks)]) {
    const reply = await browser.send('POST', '/', {
      body,
      headers: { 'content-type': 'not a type' },
    })
    t.equal(reply.json.sha256, sha256)
  }
})

t.test(
  'Connection cannot take the framing off a body, and a declined upgrade keeps its body',
  async (t) => {
    const inner = 'GET /smuggled HTTP/1.1\r\nHost: x\r\nBff-Did: did:plc:x\r\n\r\n'
    const sha256 = createHash('sha256').update(inner).digest('hex')
    for (const more of [
      'content-length',
      'upgrade\r\nUpgrade: h2c',
      'upgrade\r\nUpgrade: websocket',
    ]) {
      const head = `GET / HTTP/1.1\r\nHost: x\r\nContent-Length: ${inner.length}\r\nConnection: close, ${more}\r\n\r\n`
      t.match(await sendRaw(head + inner), sha256, more)
    }
    t.notOk(web.seen.some(({ url }) => url === '/smuggled'))
    t.match(
      await sendRaw(
        'GET /healthz HTTP/1.1\r\nHost: x\r\nConnection: close, upgrade\r\nUpgrade: websocket\r\n\r\n',
      ),
      '"ok"',
    )
  },
)

t.test('events arrive as they are sent, and leaving cancels the stream', async (t) => {
  let stream
  web.handle = (_request, response) => {
    stream = response.writeHead(200, { 'content-type': 'text/event-stream' })
    response.flushHeaders()
  }
  const [response] = await once(get(bff.url), 'response')
  stream.write('data: 1\n\n')
  t.equal(String(await once(response, 'data')), 'data: 1\n\n')
  response.destroy()
  await t.resolves(once(stream, 'close'))
})

t.test('a WebSocket keeps its subprotocol, and a refused one its status', async (t) => {
  for (const path of ['/', '/tls']) {
    const socket = new WebSocket(`ws://127.0.0.1:${bff.port}${path}`, ['first', 'vite-hmr'])
    await once(socket, 'message')
    socket.send('echo')
    t.same([String((await once(socket, 'message'))[0]), socket.protocol], ['echo', 'vite-hmr'])
    socket.terminate()
  }
  await until(() => web.sockets.size === 0)
  for (const [path, status] of [
    ['/closed', 401],
    ['/down', 502],
  ]) {
    t.match(
      (await once(new WebSocket(`ws://127.0.0.1:${bff.port}${path}`), 'error'))[0].message,
      `${status}`,
    )
  }
  t.ok(await until(() => bff.logs().some(({ status }) => status === 101)))
})

t.test(
  'an app that is down gives a 502 that a person can read, and a write is not repeated',
  async (t) => {
    t.match(await browser.get('/down', PAGE_LOAD), { status: 502, text: /<h1>.*Is it running/s })
    t.equal(outcome(await browser.post('/down', {})), '502 UpstreamFailure')
    web.seen = []
    web.handle = (request) => request.socket.destroy()
    t.equal(outcome(await browser.post('/', {})), '502 UpstreamFailure')
    t.equal(web.seen.length, 1)
    web.handle = (_request, response) => response.write('half', () => response.destroy())
    await t.rejects(browser.get('/'), 'a reply that is cut off is not passed off as whole')
    web.handle = (request) => request.socket.end('HTTP/1.1 099 Odd\r\n\r\n')
    await t.rejects(browser.get('/'))
    t.equal(outcome(await browser.get('/healthz')), '200')
  },
)

t.test('a page opened at localhost moves to 127.0.0.1', async (t) => {
  t.equal(
    (await browser.get('/a?b', { ...PAGE_LOAD, host: `localhost:${bff.port}` })).location,
    `${bff.url}/a?b`,
  )
  const { location } = await browser.post(
    '/login',
    { identifier: 'a.test' },
    { origin: `http://localhost:${bff.port}` },
  )
  t.match(
    location,
    `${bff.url}/login?identifier=a.test&moved=1`,
    'also where a proxy has rewritten Host',
  )
})

t.test('a loop through another server is cut', async (t) => {
  const port = await freePort()
  const first = await start(t, { FORWARD_TO: `http://127.0.0.1:${port}` })
  await start(t, { PORT: port, FORWARD_TO: first.url })
  t.match((await new Browser(first).get('/')).json.message, 'leads back')
})

t.test('STATIC_DIR serves the rest, and a shutdown does not wait for open sockets', async (t) => {
  const own = await start(t, {
    FORWARD_TO: `/app=${web.url}`,
    STATIC_DIR: `${ROOT}examples/static`,
  })
  t.match((await new Browser(own).get('/')).text, '<!doctype html>')
  web.handle = (_request, response) =>
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':')
  const socket = new WebSocket(`ws://127.0.0.1:${own.port}/app`)
  const [, [stream]] = await Promise.all([
    once(socket, 'message'),
    once(get(`${own.url}/app`), 'response'),
  ])
  stream.on('error', () => {}).resume()
  let finish
  web.handle = (_request, response) => {
    finish = () => response.end('whole')
  }
  const slow = new Browser(own).get('/app')
  await until(() => finish)
  const stopped = own.stop()
  await Promise.all([once(socket, 'close'), until(() => stream.destroyed)])
  finish()
  t.same([(await slow).text, await stopped], ['whole', 0])
})

t.test('faults in the settings', async (t) => {
  const faults = [
    [{ FORWARD_TO: 'http://localhost:3000' }, /own address/],
    [{ FORWARD_TO: '/a=http://[::1]:3000', HOST: '0.0.0.0' }, /own address/],
    [{ FORWARD_TO: 'http://127.0.0.1:5173', PUBLIC_URL: 'http://127.0.0.1:5173' }, /own address/],
    [{ FORWARD_TO: 'http://127.0.0.1:3001', INTERNAL_PORT: '3001' }, /own address/],
    [{ FORWARD_TO: 'localhost:5173' }, /must look like/],
    [{ FORWARD_TO: 'http://web/app' }, /no path/],
    [{ FORWARD_TO: 'http://web,/=http://api' }, /two entries/],
    [{ REQUIRE_SIGN_IN: '/admin' }, /true or false/],
    [{ REQUIRE_SIGN_IN: 'true', LOGIN_PAGE_URL: '/welcome' }, /LOGIN_PAGE_URL/],
    ...['auth', '/a/../b', '/:x', '/xrpc'].map((ROUTE_PREFIX) => [
      { ROUTE_PREFIX },
      /ROUTE_PREFIX/,
    ]),
  ]
  for (const [settings, fault] of faults) t.throws(() => readConfig(settings), fault)
  t.same(readConfig({ FORWARD_TO: 'http://web:3000/' }).forwardTo, [
    { prefix: '', origin: 'http://web:3000' },
  ])
})

t.test('a path that may lead out of its prefix is refused, and other odd ones pass', async (t) => {
  for (const climb of [
    '../',
    '%2e%2e/',
    '.%2E/',
    '..\\',
    '..%2f',
    '..%5C',
    '..;/',
    '..%3b/',
    '%252e%252e/',
    '%c0%ae%c0%ae/',
  ]) {
    t.equal(outcome(await browser.get(`/api/${climb}admin`)), '400 InvalidRequest', climb)
    t.has((await browser.get(`/web/${climb}admin`)).json, { port: web.port })
  }
  for (const url of ['/api/a%2Fb', '/api/..a/b..', '/api/x?to=/../a', '/api//./a']) {
    t.has((await browser.get(url)).json, { url, port: api.port })
  }
})

t.test(
  "64 KiB of the app's headers pass, and a reply that cannot be passed on names its cause",
  async (t) => {
    const reply = (head) => {
      web.handle = ({ socket }) => socket.end(`HTTP/1.1 200 OK\r\n${head}\r\n\r\n0\r\n\r\n`)
      return sendRaw('GET / HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n')
    }
    const links = (count) =>
      `${`Link: ${'a'.repeat(1016)}\r\n`.repeat(count)}Transfer-Encoding: chunked`
    t.equal((await reply(links(63))).match(/^Link: /gm).length, 63)
    t.match(await reply(links(70)), /^HTTP\/1.1 502 .*headers are over 64 KiB/s)
    t.match(
      await reply('Transfer-Encoding: gzip, chunked'),
      /^HTTP\/1.1 502 .*Transfer-Encoding is not/s,
    )
    t.ok(await until(() => bff.logs().some(({ cause }) => cause === 'its headers are over 64 KiB')))
  },
)

t.test("a redirect to the app's own address is pointed at PUBLIC_URL, and no other", async (t) => {
  const locationOf = async (location) => (await browser.get(replying({ location }))).location
  for (const own of ['http://localhost', 'https://0.0.0.0', 'HTTP://127.0.0.1', '//[::1]']) {
    t.equal(await locationOf(`${own}:${web.port}/a/../b?c=%7e#d`), `${bff.url}/a/../b?c=%7e#d`)
  }
  for (const other of [
    '/a',
    'http://localhost:1/',
    `http://other.test:${web.port}/`,
    `http://localhost:${web.port}@other.test/`,
  ]) {
    t.equal(await locationOf(other), other)
  }
})

t.test('a connection on which too many requests wait is closed', async (t) => {
  web.handle = (_request, response) =>
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write(':')
  const socket = connect(bff.port, '127.0.0.1').on('error', () => {})
  socket.resume().write('GET / HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(40))
  await until(() => socket.destroyed)
  web.handle = undefined
  const fewer = `${'GET / HTTP/1.1\r\nHost: x\r\n\r\n'.repeat(31)}GET / HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`
  t.equal((await sendRaw(fewer)).match(/HTTP\/1.1 200/g).length, 32)
})

t.test(
  'MAX_FORWARDED is shared out by address, and a place comes back when its request is over',
  async (t) => {
    const own = new Browser(
      await start(t, { FORWARD_TO: web.url, MAX_FORWARDED: '8', TRUST_PROXY: '1' }),
    )
    const from = (address) => own.get('/', { 'x-forwarded-for': address })
    const held = []
    web.handle = (_request, response) => held.push(response)
    const waiting = [1, 2, 3, 4].map(() => from('198.51.100.1'))
    await until(() => held.length === 4)
    web.handle = undefined
    t.same(
      [outcome(await from('198.51.100.1')), outcome(await from('198.51.100.2'))],
      ['503 Overloaded', '200'],
    )
    for (const response of held) response.end()
    await Promise.all(waiting)
    t.equal(outcome(await from('198.51.100.1')), '200')
  },
)

t.test('a reply of any size arrives whole, and frees its connection to the app', async (t) => {
  const large = 'x'.repeat(MIB)
  for (const pieces of [[], ['short'], ['in ', 'three ', 'chunks'], [large, large]]) {
    const connections = new Set()
    web.handle = (request, response) => {
      connections.add(request.socket)
      for (const piece of pieces) response.write(piece)
      response.end()
    }
    const bodies = []
    while (bodies.length < 10) bodies.push((await browser.get('/')).text)
    t.ok(bodies.every((body) => body === pieces.join('')))
    // A busy machine may leave a connection idle for long enough to be closed.
    t.ok(connections.size < 5, `${connections.size} connections`)
  }
})
