// The same exchange, direct and through us, differs only as docs/forwarding.md says.
import { deepStrictEqual } from 'node:assert'
import fc from 'fast-check'
import t from 'tap'
import { startBff } from '../support/bff.js'
import { MIB } from '../support/util.js'
import { startBareApp, valuesOf, Wire } from './wire.js'

const RUNS = 500
const OF_ONE_HOP =
  /^(connection|keep-alive|proxy-(connection|authenticate|authorization)|te|trailer|upgrade|transfer-encoding)$/i
const VOUCHED = /^(host|x-forwarded-.*|forwarded|x-real-ip|bff-(did|handle|identity|error|hops))$/i
const OUR_COOKIE = 'atproto-bff-1-session=x'

const app = await startBareApp(t)
const bff = await startBff({ FORWARD_TO: app.url })
t.teardown(() => bff.stop('SIGKILL'))

const among = (words) => fc.constantFrom(...words.split(' '))
const textOf = (unit, maxLength) => fc.string({ unit, maxLength })
const byte = (min, max) => fc.integer({ min, max }).map((code) => String.fromCharCode(code))
const value = textOf(fc.oneof(byte(0x20, 0x7e), byte(0x80, 0xff), fc.constant('\t')), 12)
const line = (names, values = value) => fc.tuple(fc.mixedCase(names), values)
const lines = (...kinds) => fc.array(fc.oneof(...kinds), { maxLength: 9 })
const eitherWay = [
  line(among("X-A X-A X_b x.c 1 !#$%&'*+-.^_`|~ __proto__ constructor Via X-Hop")),
  line(among('Content-Type Content-Encoding Content-Language Cache-Control Max-Age')),
  line(among('Content-Disposition'), among('attachment;filename="caf\xc3\xa9" inline;a=\xff')),
  line(among('Connection'), among('x-hop keep-alive,X-HOP')),
  line(among('Keep-Alive Proxy-Connection Trailer'), among('timeout=9')),
]
const bytes = textOf(byte(0, 0xff), 20).filter((text) => text !== '')
const chunks = fc.array(
  fc.oneof(
    { weight: 8, arbitrary: bytes },
    fc.constant('0\r\n\r\nGET /second HTTP/1.1\r\n\r\n'),
    bytes.map((text) => text.repeat(9000)),
  ),
  { maxLength: 3 },
)
const requests = fc.record({
  method: among('GET GET HEAD POST PUT PATCH DELETE OPTIONS TRACE PROPFIND REPORT SEARCH'),
  origin: fc.constantFrom('', '', '', 'http://app.invalid', 'HTTP://app.invalid:81'),
  path: textOf(among("/ / a B . .. %2e %2F %ff %00 %C3%A9 %25 ; : @ * ' ( + = & ~ ? ?"), 8),
  version: among('1.1 1.1 1.1 1.1 1.0'),
  fields: lines(
    ...eitherWay,
    line(among('Accept Accept-Encoding Authorization User-Agent Referer Range If-Match Origin')),
    line(among('Cookie'), fc.constantFrom('a=1', 'a="b c";d=\xe9;  e', `a=1; ${OUR_COOKIE}`)),
    line(among('Forwarded X-Real-IP X-Forwarded-For X-Forwarded-Port Bff-Did Proxy-Authorization')),
    line(among('TE Upgrade Connection'), among('trailers h2c upgrade')),
  ),
  framing: among('none length chunked'),
  chunks,
})
const replies = fc.record({
  status: among('200 200 201 204 206 299 301 304 401 404 418 500 503 599'),
  reason: fc.oneof(
    among('OK'),
    value.map((text) => text.replace(/^[ \t]+/, '')),
  ),
  fields: lines(
    ...eitherWay,
    line(among('Set-Cookie Set-Cookie Location Link ETag Vary Server WWW-Authenticate Date')),
  ),
  framing: among('close length chunked'),
  chunks,
})

function written(start, { fields, framing, chunks }, hasBody = true) {
  const framed = [...fields]
  // Anywhere among the others, since Node treats some lines differently after a length.
  const place = chunks.length % (fields.length + 1)
  let body = framing === 'none' ? '' : chunks.join('')
  if (framing === 'length') framed.splice(place, 0, ['content-LENGTH', body.length])
  if (framing === 'close') framed.push(['Connection', 'close'])
  if (framing === 'chunked') {
    framed.splice(place, 0, ['Transfer-Encoding', 'Chunked'])
    const pieces = chunks.map((chunk) => `${chunk.length.toString(16)};a=b\r\n${chunk}\r\n`)
    body = `${pieces.join('')}0\r\n\r\n`
  }
  const head = framed.map(([name, text]) => `${name}: ${text}\r\n`).join('')
  return `${start}\r\n${head}\r\n${hasBody ? body : ''}`
}

/** Gives the request as the app read it, and the reply as the visitor did. */
async function exchange(visitor, request, reply) {
  const { method, origin, path, version } = request
  let received
  app.handle = async (wire) => {
    received = await wire.request()
    const hasBody = method !== 'HEAD' && !/[23]04/.test(reply.status)
    wire.write(written(`HTTP/1.1 ${reply.status} ${reply.reason}`, reply, hasBody))
    if (reply.framing === 'close' || valuesOf(received, 'connection').includes('close'))
      wire.socket.end()
  }
  const fields = [['Host', 'app.invalid'], ...request.fields]
  visitor.write(written(`${method} ${origin}/${path} HTTP/${version}`, { ...request, fields }))
  const answered = await visitor.reply(method)
  return { received, answered }
}

function without(message, isDropped) {
  return { ...message, fields: message.fields.filter(([name, text]) => !isDropped(name, text)) }
}

/** The message without what belongs to one connection. A length's value counts, not its place. */
function endToEnd(message) {
  const named = valuesOf(message, 'connection').join().toLowerCase().split(',')
  const isOfHop = (name) => OF_ONE_HOP.test(name) || named.includes(name.toLowerCase())
  return {
    ...without(message, (name) => isOfHop(name) || /^content-length$/i.test(name)),
    length: valuesOf(message, 'content-length')[0],
  }
}

function expectedRequest(direct) {
  const { start, fields, body, length } = without(endToEnd(direct), (name) => VOUCHED.test(name))
  const [method, target] = start.split(' ')
  const host = `127.0.0.1:${bff.port}`
  const isUnframed = valuesOf(direct, 'transfer-encoding').length === 0
  const usuallyHasBody = !/^(GET|HEAD|DELETE|OPTIONS|TRACE)$/.test(method)
  return {
    start: `${method} ${target.replace(/^http:\/\/[^/]+/i, '')} HTTP/1.1`,
    fields: [
      ['Host', host],
      ...fields.map(([name, text]) => [name, text.replace(`; ${OUR_COOKIE}`, '')]),
      ['X-Forwarded-Host', host],
      ['X-Forwarded-Proto', 'http'],
      ['X-Forwarded-For', '127.0.0.1'],
      ['Bff-Hops', '1'],
    ],
    body,
    length: length ?? (isUnframed && usuallyHasBody ? '0' : undefined),
  }
}

t.test('generated requests and replies arrive as they were sent', async (t) => {
  let visitor = Wire.to(t, bff.port)
  let reused = 0
  const isLegal = ({ version, framing }) => version === '1.1' || framing !== 'chunked'
  const property = fc.asyncProperty(requests.filter(isLegal), replies, async (request, reply) => {
    const straight = Wire.to(t, app.port)
    const direct = await exchange(straight, request, reply)
    straight.socket.destroy()
    const carried = await exchange(visitor, request, reply)
    if (valuesOf(carried.answered, 'connection').includes('close')) visitor = Wire.to(t, bff.port)
    else reused++

    deepStrictEqual(endToEnd(carried.received), expectedRequest(direct.received))
    const isDated = valuesOf(direct.answered, 'date').length > 0
    const answered = without(carried.answered, (name) => name === 'Date' && !isDated)
    deepStrictEqual(endToEnd(answered), endToEnd(direct.answered))
    for (const message of [carried.received, carried.answered]) {
      const isOurs = (name) => /^(Connection|Keep-Alive|Transfer-Encoding)$/.test(name)
      const leaked = without(message, (name) => isOurs(name) || !OF_ONE_HOP.test(name)).fields
      deepStrictEqual(leaked, [])
      deepStrictEqual(
        valuesOf(message, 'connection').filter((text) => /hop/i.test(text)),
        [],
      )
    }
  })
  await t.resolves(fc.assert(property, { seed: 1, numRuns: RUNS, includeErrorInReport: true }))
  t.ok(reused > RUNS / 2, `the visitor's connection was used again ${reused} times`)
  t.ok(app.connections < RUNS * 1.9, "the app's connections were used again too")
})

// What a generated exchange cannot show, because the two ways must differ or one side breaks off.

const EMPTY = 'HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n'
const BOUNDED = { timeout: 10_000 }

t.test('Max-Forwards counts down for OPTIONS and TRACE, and ends at 0', BOUNDED, async (t) => {
  const visitor = Wire.to(t, bff.port)
  for (const [method, sent, status, arrived] of [
    ['OPTIONS', '3', '200', '2'],
    ['TRACE', '1', '200', '0'],
    ['OPTIONS', '00', '204', undefined],
    ['TRACE', '0', '501', undefined],
    ['OPTIONS', '9'.repeat(30), '200', `${'9'.repeat(29)}8`],
    ['OPTIONS', 'many', '200', 'many'],
    ['GET', '0', '200', '0'],
  ]) {
    let seen
    app.handle = async (wire) => {
      seen = valuesOf(await wire.request(), 'max-forwards')[0]
      wire.write(EMPTY)
    }
    visitor.write(`${method} / HTTP/1.1\r\nHost: a\r\nMax-Forwards: ${sent}\r\n\r\n`)
    const { start } = await visitor.reply()
    t.same([start.split(' ')[1], seen], [status, arrived], `${method} with ${sent}`)
  }
})

t.test('the connection goes on when the app leaves during an upload', BOUNDED, async (t) => {
  const visitor = Wire.to(t, bff.port)
  app.handle = (wire) => wire.socket.destroy()
  visitor.write(`PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: ${MIB + 1}\r\n\r\na`)
  t.match((await visitor.reply()).start, / 502 /)
  app.handle = async (wire) => wire.request().then(() => wire.write(EMPTY))
  visitor.write(`${'a'.repeat(MIB)}GET / HTTP/1.1\r\nHost: a\r\n\r\n`)
  t.match((await visitor.reply()).start, / 200 /)
})

t.test('a long reply to a WebSocket handshake arrives whole', BOUNDED, async (t) => {
  const visitor = Wire.to(t, bff.port)
  app.handle = async (wire) => {
    await wire.request()
    wire.write(`HTTP/1.1 404 Not Found\r\nContent-Length: ${MIB}\r\n\r\n${'a'.repeat(MIB)}`)
  }
  visitor.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n')
  t.equal((await visitor.reply()).body.length, MIB)
})

t.test('a reply that the app breaks off does not look complete', BOUNDED, async (t) => {
  for (const framing of ['Connection: close', 'Content-Length: 9', 'Transfer-Encoding: chunked']) {
    const visitor = Wire.to(t, bff.port)
    let appSocket
    app.handle = async (wire) => {
      await wire.request()
      appSocket = wire.socket
      wire.write(`HTTP/1.1 200 OK\r\n${framing}\r\n\r\n1\r\na\r\n`)
    }
    visitor.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n')
    await visitor.begun()
    appSocket.resetAndDestroy()
    await t.rejects(visitor.reply(), /cut short/, framing)
  }
})
