import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { connect } from 'node:net'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { Browser, outcome } from '../support/browser.js'
import { startServer } from '../support/server.js'
import { claimsOf, latch, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const { network, bff, signedIn, another } = await fakeWorld(t, { tls: true, onOwnNode: true })
const { pds, issuer } = network
const { account, browser } = await signedIn()
const PATH = '/xrpc/net.suite.thing'
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
t.beforeEach(() => network.reset())

t.test(
  'behind an entryway on https, calls reach only the PDS, each server with its own nonce',
  async (t) => {
    t.equal((await browser.get(`${PATH}?a=1&a=2&b=%2F+x'`)).json.did, account.did)
    t.equal(network.served[0].req.url, `${PATH}?a=1&a=2&b=%2F+x'`)
    t.same(issuer.calls, [])
    await browser.post('/session/refresh')
    pds.reset()
    await browser.get(PATH)
    t.same(
      pds.calls.map((call) => claimsOf(call.headers.dpop).nonce),
      [network.nonces.pds],
      'one request, no challenge',
    )
  },
)

t.test('headers cross by allow-list in both directions', async (t) => {
  const passed = {
    'atproto-proxy': 'did:web:api.bsky.app#bsky_appview',
    'atproto-accept-labelers': 'did:plc:a;redact, did:plc:b',
    'accept-language': 'fr',
    'x-atproto-new': '1',
  }
  await browser.get(PATH, {
    ...passed,
    authorization: 'Bearer mine',
    dpop: 'mine',
    'x-forwarded-for': '203.0.113.9',
    referer: 'https://a.test',
    'x-ratelimit-bypass': 'k',
  })
  const { headers } = network.served[0]
  t.match(headers, { ...passed, authorization: /^DPoP access-/ })
  t.same(
    Object.keys(headers).sort(),
    [...Object.keys(passed), 'authorization', 'connection', 'dpop', 'host', 'user-agent'].sort(),
  )

  const kept = {
    'content-type': 'text/html',
    'ratelimit-remaining': '7',
    'retry-after': '3',
    'atproto-content-labelers': 'did:plc:a',
    'atproto-repo-rev': 'r',
  }
  const dropped = {
    'set-cookie': 'a=b',
    'dpop-nonce': network.nonces.pds,
    'www-authenticate': 'Basic',
    location: '/x',
    'access-control-allow-origin': '*',
    'bff-error': 'SessionEnded',
    'clear-site-data': '"*"',
    'service-worker-allowed': '/',
    refresh: '0',
  }
  pds.intercept = (call) =>
    call.reply(429, '<script>', {
      ...kept,
      ...dropped,
      'cache-control': 'public',
      'content-security-policy': 'default-src *',
    })
  const reply = await browser.get(PATH)
  t.match(reply, { status: 429, text: '<script>', headers: kept })
  t.has(reply.headers, {
    'content-security-policy': "default-src 'none'; sandbox",
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  })
  t.same(
    Object.keys(dropped).filter((name) => name in reply.headers),
    [],
  )
})

t.test('bytes are untouched, whatever their type claims', async (t) => {
  const bytes = randomBytes(3000)
  for (const type of [
    'application/json',
    'text/plain',
    'multipart/form-data; boundary=x',
    'image/svg+xml',
    undefined,
  ]) {
    t.equal(
      (await browser.upload(bytes, { 'content-type': type })).json.sha256,
      sha256(bytes),
      `${type}`,
    )
    t.equal(network.served.at(-1).headers['content-type'], type)
  }
  t.equal((await browser.post(PATH)).json.sha256, sha256(''))
  const zipped = gzipSync(bytes)
  pds.intercept = (call) =>
    call.reply(200, zipped, { 'content-encoding': 'gzip', 'content-length': zipped.length })
  const reply = await browser.get(PATH, { 'accept-encoding': 'gzip' })
  t.ok(reply.bytes.equals(zipped))
  t.has(reply.headers, { 'content-encoding': 'gzip', 'content-length': `${zipped.length}` })
})

t.test('a nonce challenge repeats the same type and bytes under a new proof', async (t) => {
  network.nonces.pds = 'pds-2'
  const bytes = randomBytes(50_000)
  t.equal((await browser.upload(bytes)).json.sha256, sha256(bytes))
  t.same(
    pds.calls.map((call) => call.headers['content-type']),
    ['image/png', 'image/png'],
  )
  t.equal(new Set(pds.calls.map((call) => claimsOf(call.headers.dpop).jti)).size, 2)
  t.equal(network.served.length, 1)
})

t.test('a challenge that never ends gives 502, and keeps the session', async (t) => {
  for (const error of ['use_dpop_nonce', 'invalid_token']) {
    pds.reset()
    pds.on(PATH, (call) => network.challenge(call, error))
    t.equal(outcome(await browser.get(PATH)), '502 UpstreamFailure')
    t.equal(pds.to(PATH).length, 3)
  }
  t.equal(outcome(await browser.whoAmI()), '200')
})

t.test("the PDS's own errors come back untouched, with no refresh or retry", async (t) => {
  const trap = { 'www-authenticate': 'DPoP error_description="not error=invalid_token, really"' }
  for (const [status, error, headers] of [
    [401, 'AccountTakedown'],
    [401, 'invalid_token', trap],
    [403, 'ScopeMissingError'],
    [500, 'Oops'],
    [501, 'MethodNotImplemented'],
  ]) {
    pds.intercept = (call) => call.reply(status, { error }, headers)
    const reply = await browser.post(PATH, {})
    t.same([outcome(reply), reply.json], [`${status}`, { error }])
  }
  t.same([pds.calls.length, issuer.calls.length], [6, 0], 'the unexplained 401 draws one probe')
})

t.test('a redirect or an impossible status gives 502, and is not followed', async (t) => {
  const elsewhere = await startServer((call) => call.reply(200))
  t.teardown(elsewhere.close)
  for (const status of [301, 302, 307, 308, 600, 999, 101]) {
    pds.intercept = ({ req }) =>
      req.socket.end(
        `HTTP/1.1 ${status} X\r\nlocation: ${elsewhere.url}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n`,
      )
    t.equal(outcome(await browser.get(PATH)), '502 UpstreamFailure', `${status}`)
  }
  t.equal(elsewhere.connections, 0)
})

t.test('odd header bytes and early hints do no harm', async (t) => {
  const name = Buffer.from('attachment; filename="é🦋.png"')
  pds.intercept = ({ req }) =>
    req.socket.end(
      Buffer.concat([
        Buffer.from(
          'HTTP/1.1 103 X\r\n\r\nHTTP/1.1 200 X\r\nconnection: close\r\ncontent-length: 2\r\ncontent-disposition: ',
        ),
        name,
        Buffer.from('\r\n\r\nok'),
      ]),
    )
  t.match(await browser.get(PATH), { status: 200, text: 'ok' })
})

t.test('replies with no body are well framed on one connection', async (t) => {
  pds.intercept = (call) => {
    const status = Number(call.query.get('status'))
    call.reply(
      status,
      call.query.get('body') ?? '',
      status === 304 || call.method === 'HEAD'
        ? { 'content-length': 9 }
        : { 'content-length': call.query.get('body')?.length ?? 0 },
    )
  }
  const socket = connect(bff.port, '127.0.0.1').setEncoding('latin1')
  t.teardown(() => socket.destroy())
  const lines = [
    'GET ?status=204',
    'GET ?status=304',
    'HEAD ?status=200',
    'GET ?status=200',
    'GET ?status=200&body=last',
  ]
  const replies = []
  for (const line of lines) {
    socket.write(
      `${line.replace('?', `${PATH}?`)} HTTP/1.1\r\nhost: x\r\ncookie: ${browser.cookie}\r\n\r\n`,
    )
    replies.push((await once(socket, 'data'))[0])
  }
  t.same(
    replies.map((text) => [
      text.slice(9, 12),
      /content-length: (\d+)/.exec(text)?.[1],
      text.split('\r\n\r\n')[1],
    ]),
    [
      ['204', undefined, ''],
      ['304', undefined, ''],
      ['200', '9', ''],
      ['200', '0', ''],
      ['200', '4', 'last'],
    ],
  )
})

t.test('after a reset, GET and HEAD are sent once more and POST never', async (t) => {
  for (const [method, expected, sent] of [
    ['GET', '200', 2],
    ['HEAD', '200', 2],
    ['POST', '502 UpstreamFailure', 1],
  ]) {
    pds.reset()
    pds.intercept = (call, next) => (pds.calls.length === 1 ? call.res.destroy() : next())
    t.same([outcome(await browser.send(method, PATH)), pds.calls.length], [expected, sent], method)
  }
  pds.reset()
  pds.intercept = (call) => call.res.destroy()
  t.same([outcome(await browser.get(PATH)), pds.calls.length], ['502 UpstreamFailure', 2])
})

t.test('a reply streams, and one that breaks off is not passed off as whole', async (t) => {
  const more = latch()
  pds.intercept = async ({ res }) => {
    res.write('first')
    await more
    res.destroy()
  }
  const reader = (
    await fetch(`http://127.0.0.1:${bff.port}${PATH}`, { headers: { cookie: browser.cookie } })
  ).body.getReader()
  t.equal(Buffer.from((await reader.read()).value).toString(), 'first')
  more.open()
  await t.rejects(reader.read())
  t.equal(pds.calls.length, 1)
})

t.test('the call is cancelled when the browser leaves, before or during the reply', async (t) => {
  for (const hasStarted of [false, true]) {
    pds.reset()
    pds.intercept = ({ res }) => hasStarted && res.write('part')
    const abort = new AbortController()
    const calling = browser.send('GET', PATH, { signal: abort.signal })
    const { res } = await until(() => pds.calls[0])
    abort.abort()
    await t.rejects(calling)
    t.ok(await until(() => res.destroyed, 5000))
  }
})

t.test('credential methods are denied under every spelling', async (t) => {
  const spellings = (nsid) => [
    nsid,
    nsid.toUpperCase(),
    `${nsid}/`,
    `${nsid}%2F`,
    `${nsid};x`,
    `${nsid}#x`,
    `${nsid}%00`,
    `${nsid}.`,
    `/${nsid}`,
    `a.b.c/../${nsid}`,
    `a.b.c%2F..%2F${nsid}`,
    nsid.replace('c', '%63'),
    `${nsid}%20`,
    `a.b.c\\..\\${nsid}`,
  ]
  for (const nsid of [
    'com.atproto.server.getServiceAuth',
    'com.atproto.server.createSession',
    'com.atproto.identity.signPlcOperation',
  ]) {
    const outcomes = []
    for (const spelling of spellings(nsid))
      outcomes.push(outcome(await browser.post(`/xrpc/${spelling}`)))
    t.same(
      outcomes,
      ['403 MethodDenied', '403 MethodDenied', ...Array(12).fill('400 InvalidRequest')],
      nsid,
    )
    t.equal(outcome(await browser.get(`/%78rpc/${nsid}`)), '400 InvalidRequest')
  }
  t.equal(outcome(await browser.send('PUT', PATH)), '404 NotFound')
  t.same(pds.calls, [])
})

t.test('XRPC_ALLOW and XRPC_DENY', async (t) => {
  const [narrow] = await another(t, {
    XRPC_ALLOW: 'app.bsky.*, com.atproto.*, com.atproto.identity.signPlcOperation',
    XRPC_DENY: 'app.bsky.graph.*,app.bsky.feed.getLikes',
  })
  const { browser } = await signedIn(narrow)
  const expected = {
    'app.bsky.feed.getTimeline': 200,
    'app.bskyx.feed.get': 403,
    'chat.bsky.convo.get': 403,
    'App.Bsky.Graph.getBlocks': 403,
    'app.bsky.feed.getlikes': 403,
    'com.atproto.identity.signPlcOperation': 200,
    'com.atproto.server.createSession': 403,
  }
  for (const [nsid, status] of Object.entries(expected))
    t.equal((await browser.get(`/xrpc/${nsid}`)).status, status, nsid)
})

t.test('the cross-origin rule covers every route that acts on the cookie', async (t) => {
  const foreign = [
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
    { origin: 'null' },
    { origin: `${bff.url}.evil.test` },
    { origin: bff.url.replace('https', 'http'), 'sec-fetch-site': 'cross-site' },
  ]
  for (const route of [
    `GET ${PATH}`,
    `HEAD ${PATH}`,
    `POST ${PATH}`,
    'GET /session',
    'POST /session/refresh',
    'POST /logout',
    'POST /login?identifier=a.test',
    'GET /login?identifier=a.test',
  ]) {
    const replies = await Promise.all(
      foreign.map((headers) =>
        browser.send(...route.split(' '), { headers: { ...headers, accept: 'application/json' } }),
      ),
    )
    t.same(new Set(replies.map(outcome)), new Set(['403 CrossOriginRequest']), route)
  }
  t.same([pds.calls, issuer.calls], [[], []])
  for (const headers of [
    {},
    { 'sec-fetch-site': 'none' },
    { 'sec-fetch-site': 'same-origin', origin: 'null' },
    { origin: bff.url },
  ]) {
    t.equal(outcome(await browser.get(PATH, headers)), '200')
  }
})

t.test('a missing, altered or unsigned cookie lets nobody in, and is not cleared', async (t) => {
  const value = browser.cookies.get('__Host-Http-session')
  for (const cookie of [
    undefined,
    `session=${value}`,
    ...[`x${value.slice(1)}y`, value.slice(0, value.lastIndexOf('.')), '%', '.'].map(
      (one) => `__Host-Http-session=${one}`,
    ),
  ]) {
    const reply = await new Browser(bff).get(PATH, { cookie })
    t.same([outcome(reply), reply.setCookies], ['401 AuthenticationRequired', []])
  }
})
