import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { existsSync, readdirSync, readlinkSync } from 'node:fs'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import t from 'tap'
import { Browser, outcome } from '../support/browser.js'
import { startFakeNetwork } from '../support/fake-network.js'
import { claimsOf, latch, MIB, scratch, sleep, times, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const TMPDIR = scratch()
const { network, bff, signedIn, another } = await fakeWorld(t, {
  onOwnNode: true,
  settings: { TMPDIR, MAX_UPLOAD_BYTES: 6 * MIB, MAX_SPOOL_BYTES: 8 * MIB },
})
const { pds } = network
const { browser } = await signedIn()
const blob = randomBytes(5 * MIB)
const sha256 = createHash('sha256').update(blob).digest('hex')
const chunked = (bytes) => Readable.from([bytes.subarray(0, 1000), bytes.subarray(1000)])
const uploads = () => network.served.filter((call) => call.method === 'POST')

/** The spool has no name on disk, so on Linux its open handles are counted as well. */
function spools() {
  const folder = `/proc/${bff.pid()}/fd`
  const handles = existsSync(folder)
    ? readdirSync(folder).filter((fd) => readlinkSync(`${folder}/${fd}`).startsWith(TMPDIR))
    : []
  return readdirSync(TMPDIR).length + handles.length
}

/** Sends the head of a request, and leaves the body to the test. */
function begin(path, length, who = browser) {
  const socket = connect(bff.port, '127.0.0.1')
    .setEncoding('latin1')
    .on('error', () => {})
  socket.write(
    `POST ${path} HTTP/1.1\r\nhost: x\r\ncookie: ${who.cookie}\r\ncontent-length: ${length}\r\n\r\n`,
  )
  return socket
}

t.beforeEach(() => network.reset())
t.afterEach(() => until(() => spools() === 0))

t.test('a large upload reaches, once, a server that hangs up on a stale nonce', async (t) => {
  network.nonces.pds = 'pds-2'
  pds.on('uploadBlob', (call, next) =>
    claimsOf(call.headers.dpop).nonce === 'pds-2' ? next() : call.res.destroy(),
  )
  t.equal((await browser.upload(chunked(blob))).json.sha256, sha256)
  t.same(
    uploads().map((call) => call.headers['content-length']),
    [`${blob.length}`],
  )
})

t.test('a large upload survives a challenge and a refresh that come after the probe', async (t) => {
  const challenges = ['use_dpop_nonce', 'invalid_token']
  pds.on('uploadBlob', (call, next) =>
    challenges.length > 0 ? network.challenge(call, challenges.shift()) : next(),
  )
  t.equal((await browser.upload(blob)).json.sha256, sha256)
  t.same([uploads().length, network.refreshes().length], [1, 1])
})

t.test('an upload that the server took and never answered is not sent again', async (t) => {
  pds.on('uploadBlob', ({ req, res }) => req.resume().on('end', () => res.destroy()))
  t.equal(outcome(await browser.upload(blob)), '502 UpstreamFailure')
  t.equal(pds.to('uploadBlob').length, 1)
})

t.test('the size limit is exact, declared or chunked', async (t) => {
  for (const form of [(bytes) => bytes, chunked]) {
    t.equal(outcome(await browser.upload(form(Buffer.alloc(6 * MIB)))), '200')
    t.match((await browser.upload(form(Buffer.alloc(6 * MIB + 1)))).json, {
      error: 'PayloadTooLarge',
      message: 'MAX_UPLOAD_BYTES',
    })
  }
  t.equal(uploads().length, 2)
})

t.test('a full spool refuses large bodies only, and its space comes back', async (t) => {
  const release = latch()
  pds.on('uploadBlob', (call, next) =>
    call.headers['content-length'] > MIB ? release.then(next) : next(),
  )
  const holding = browser.upload(blob)
  await until(() => pds.to('uploadBlob').length === 1)
  for (const body of [blob, chunked(blob)])
    t.match(await browser.upload(body), {
      status: 503,
      json: { error: 'Overloaded' },
      headers: { 'retry-after': '2' },
    })
  t.equal(outcome(await browser.upload(Buffer.alloc(1000))), '200')
  release.open()
  t.equal(outcome(await holding), '200')

  const leaving = begin('/xrpc/a.b.c', blob.length)
  leaving.write(blob.subarray(0, 4 * MIB))
  await sleep(500)
  leaving.destroy()
  await until(async () => outcome(await browser.upload(blob)) === '200')
  t.same(pds.to('a.b.c'), [], 'half a body goes nowhere')
})

t.test('an upload that ends after sign-out goes nowhere', async (t) => {
  const { browser: leaver } = await signedIn()
  const socket = begin('/xrpc/a.b.c', 2, leaver)
  socket.write('a')
  await sleep(500)
  await leaver.post('/logout')
  socket.write('b')
  t.match((await once(socket, 'data'))[0], /^HTTP\/1.1 401/)
  socket.destroy()
  t.same(pds.to('a.b.c'), [])
})

t.test('a reader that stops also stops the download', async (t) => {
  let sent = 0
  pds.intercept = async ({ res }) => {
    for (; sent < 200 && !res.destroyed; sent++)
      if (!res.write(blob.subarray(0, MIB))) await once(res, 'drain')
  }
  const socket = connect(bff.port, '127.0.0.1').pause()
  socket.write(`GET /xrpc/a.b.c HTTP/1.1\r\nhost: x\r\ncookie: ${browser.cookie}\r\n\r\n`)
  await until(() => sent > 0)
  await sleep(1500)
  t.ok(sent < 50, `the server got ${sent} MiB out, all of it into socket buffers`)
  socket.destroy()
})

t.test(
  'slow senders and slow upstreams are refused, and delay nobody on another PDS',
  async (t) => {
    const other = await startFakeNetwork()
    t.teardown(other.close)
    other.hosts = network.hosts
    const neighbour = await new Browser(bff).signIn(
      network.createAccount({ ...other.createAccount(), server: other.pds.url }),
    )
    const trickle = (stream) => {
      const timer = setInterval(() => stream.write('x'), 500)
      return stream.on('close', () => clearInterval(timer))
    }
    pds.intercept = ({ path, res }) => path.endsWith('endless') && trickle(res)

    const senders = ['/xrpc/a.b.c', '/logout'].map((path) =>
      once(trickle(begin(path, 10_000)), 'data'),
    )
    const headless = connect(bff.port, '127.0.0.1')
      .on('error', () => {})
      .resume()
    headless.write('GET /healthz HTTP/1.1\r\nx: ')
    const headlessClosed = new Promise((resolve) => trickle(headless).on('close', resolve))
    const endless = t.rejects(browser.get('/xrpc/a.b.endless'), 'a reply that trickles is cut off')
    let answered = 0
    const silent = times(150, () =>
      browser.get('/xrpc/a.b.silent').then((reply) => ++answered && outcome(reply)),
    )
    await until(() => pds.to('silent').length === 150)
    t.same([outcome(await neighbour.whoAmI()), answered], ['200', 0])

    for (const [text] of await Promise.all(senders))
      t.match(text, /^HTTP\/1.1 408.*RequestTimeout/s)
    t.same(new Set(await silent), new Set(['504 UpstreamTimeout']))
    await Promise.all([endless, headlessClosed])
  },
)

t.test(
  'rate limits count by session, and by an address that only a trusted proxy can state',
  async (t) => {
    const limits = { RATE_LIMIT_LOGIN: '3', RATE_LIMIT_XRPC: '4' }
    const [[direct], [proxied]] = await Promise.all([
      another(t, limits),
      another(t, { ...limits, TRUST_PROXY: '127.0.0.0/8' }),
    ])
    const [{ browser: busy }, { browser: calm }] = [await signedIn(direct), await signedIn(direct)]
    t.same(
      (await times(6, () => busy.whoAmI())).map(({ status }) => status).sort(),
      [200, 200, 200, 200, 429, 429],
    )
    t.match(await busy.whoAmI(), {
      json: { error: 'RateLimitExceeded' },
      headers: { 'retry-after': /^[1-6]\d$/ },
    })
    t.equal(outcome(await calm.whoAmI()), '200')

    const tries = async (at, addresses) => {
      const statuses = []
      for (const address of addresses)
        statuses.push(
          (await new Browser(at).get('/login?identifier=x', { 'x-forwarded-for': address })).status,
        )
      return statuses
    }
    t.same(await tries(direct, ['192.0.2.1', '192.0.2.2']), [400, 429])
    t.same(
      await tries(proxied, [
        '2001:db8::1',
        '2001:db8::2',
        '2001:db8::3',
        '192.0.2.9, 2001:db8::4',
        '192.0.2.1',
      ]),
      [400, 400, 400, 429, 400],
    )
  },
)
