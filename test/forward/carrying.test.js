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
import { PAGE_LOAD, startApp } from './app.js'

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
