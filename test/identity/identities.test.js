import { once } from 'node:events'
import { createServer } from 'node:net'
import t from 'tap'
import { Identities } from '../../dist/src/identity/identities.js'
import { createNet } from '../../dist/src/net/net.js'
import { startDns } from '../support/dns.js'
import { didDocument, randomDid } from '../support/fake-network.js'
import { startServer } from '../support/server.js'

const HANDLE = 'alice.bff-suite.net'
const TXT = `_atproto.${HANDLE}`
const PDS = 'https://pds.bff-suite.net'
const [did, other] = [randomDid(), randomDid()]
let pages
const dns = await startDns()
const web = await startServer((call) => (pages[call.path] ?? (() => call.reply(404)))(call), {
  tls: true,
})
const net = createNet({ dnsServers: [dns.address], privateHosts: [HANDLE, 'localhost'] })
t.teardown(() => Promise.all([net.close(), web.close()]))

// Handles and did:web are served from port 443, which a test may not be allowed to bind.
const redirected = {
  ...net,
  request: (url, options) =>
    net.request(url.replace(`//${HANDLE}/`, `//${HANDLE}:${web.port}/`), options),
}
const identities = new Identities(redirected, { plcUrl: web.url })
const serve = (path, ...reply) => Object.assign(pages, { [path]: (call) => call.reply(...reply) })
const WELL_KNOWN = '/.well-known/atproto-did'

t.beforeEach(() => {
  Object.assign(dns, { a: { [HANDLE]: ['127.0.0.1'] }, txt: {}, delay: 0, fails: false })
  pages = {}
  serve(`/${did}`, 200, didDocument(did, HANDLE, PDS))
})

t.test('by DNS alone, among other records', async (t) => {
  dns.a = {}
  dns.txt[TXT] = ['v=spf1', 'did=nonsense', `did=${did}`, `did=${did}`]
  t.same(await identities.byHandle(HANDLE), { did, pds: PDS, claimedHandle: HANDLE })
})

t.test('by HTTPS alone, after a redirect and with a trailing newline', async (t) => {
  serve(WELL_KNOWN, 302, '', { location: '/did.txt' })
  serve('/did.txt', 200, `${did}\n`)
  t.equal((await identities.byHandle(HANDLE)).did, did)
})

t.test('a slow DNS answer beats a catch-all page, and a different DID', async (t) => {
  Object.assign(dns, { delay: 300, txt: { [TXT]: [`did=${did}`] } })
  for (const body of ['<!doctype html>', other]) {
    serve(WELL_KNOWN, 200, body)
    t.equal((await identities.byHandle(HANDLE)).did, did)
  }
})

t.test('by DNS-over-HTTPS', async (t) => {
  pages['/dns-query'] = (call) =>
    call.reply(
      200,
      call.query.get('name') === TXT
        ? { Status: 0, Answer: [{ data: 'alias.net.' }, { data: `"did=${did}"` }] }
        : { Status: 3 },
    )
  const overHttps = new Identities(redirected, { plcUrl: web.url, dohUrl: `${web.url}/dns-query` })
  t.equal((await overHttps.byHandle(HANDLE)).did, did)
  await t.rejects(overHttps.byHandle('bob.bff-suite.net'), { name: 'AccountNotFound' })
})

t.test(
  'no answer, two answers or endless redirects find no account; an outage says so',
  async (t) => {
    await t.rejects(identities.byHandle('nobody.bff-suite.net'), { name: 'AccountNotFound' })
    serve(WELL_KNOWN, 302, '', { location: WELL_KNOWN })
    await t.rejects(identities.byHandle(HANDLE), { name: 'AccountNotFound' })
    dns.txt[TXT] = [`did=${did}`, `did=${other}`]
    await t.rejects(identities.byHandle(HANDLE), {
      name: 'AccountNotFound',
      message: /more than one/,
    })
    dns.fails = true
    await t.rejects(identities.byHandle('bob.bff-suite.net'), {
      name: 'UpstreamFailure',
      message: /DNS/,
    })
  },
)

t.test(
  'a redirect or a name that leads to a private address is refused before connecting',
  async (t) => {
    const inner = await startServer((call) => call.reply(200, did))
    t.teardown(inner.close)
    serve(WELL_KNOWN, 302, '', { location: `http://127.0.0.1:${inner.port}/` })
    await t.rejects(identities.byHandle(HANDLE), { name: 'ForbiddenHost' })
    t.equal(inner.connections, 0)
    dns.a['inner.bff-suite.net'] = ['127.0.0.1']
    await t.rejects(identities.byDid('did:web:inner.bff-suite.net'), {
      name: 'ForbiddenHost',
      message: /resolves to a private/,
    })
  },
)

t.test('a handle counts only in both directions, and only the first valid one', async (t) => {
  dns.txt[TXT] = [`did=${did}`]
  const claim = (...alsoKnownAs) =>
    serve(`/${did}`, 200, { ...didDocument(did, HANDLE, PDS), alsoKnownAs })
  claim('https://x.test', 'at://not a handle', 'at://Alice.BFF-suite.net')
  t.equal(await identities.verifiedHandle(await identities.byDid(did)), HANDLE)
  claim('at://bob.bff-suite.net', `at://${HANDLE}`)
  await t.rejects(identities.byHandle(HANDLE), {
    name: 'AccountNotFound',
    message: /does not claim/,
  })
  t.equal(await identities.verifiedHandle(await identities.byDid(did)), 'handle.invalid')
  dns.fails = true
  await t.rejects(identities.verifiedHandle({ did, claimedHandle: 'bob.bff-suite.net' }), {
    name: 'UpstreamFailure',
  })
})

t.test('did:web, and documents that must be refused', async (t) => {
  const id = `did:web:${HANDLE}`
  const service = [
    { id: `${id}#atproto_pds`, type: 'AtprotoPersonalDataServer', serviceEndpoint: `${PDS}/` },
  ]
  serve('/.well-known/did.json', 200, JSON.stringify({ id, service }), {
    'content-type': 'application/did+ld+json',
  })
  t.same(await identities.byDid(id), { did: id, pds: PDS, claimedHandle: undefined })
  serve('/.well-known/did.json', 200, didDocument(did, HANDLE, PDS))
  await t.rejects(identities.byDid(id), { name: 'AccountNotFound', message: /another DID/ })
  for (const endpoint of [
    `${PDS}/path`,
    'https://u:p@pds.bff-suite.net',
    'nonsense',
    'file:///',
    {},
  ]) {
    serve('/.well-known/did.json', 200, didDocument(id, HANDLE, endpoint))
    await t.rejects(identities.byDid(id), { name: 'UnsupportedServer' })
  }
})

t.test(
  'a name that its server does not know is no account, and a server that is down is an outage',
  async (t) => {
    let answer
    const raw = createServer((socket) =>
      socket.on('error', () => {}).once('data', () => answer(socket)),
    )
    await once(raw.listen(0, '127.0.0.1'), 'listening')
    const { port } = raw.address()
    const request = (url, options) =>
      net.request(url.replace(`//${HANDLE}/`, `//${HANDLE}:${port}/`), options)
    const wildcard = new Identities({ ...net, request }, { plcUrl: 'https://plc.bff-suite.net' })
    const expect = async (name) => {
      await t.rejects(wildcard.byHandle(HANDLE), { name })
      await t.rejects(wildcard.byDid(`did:web:${HANDLE}`), { name })
    }
    // The fatal alerts handshake_failure, access_denied, internal_error and unrecognized_name.
    for (const alert of [40, 49, 80, 112]) {
      answer = (socket) => socket.end(Buffer.of(21, 3, 3, 0, 2, 2, alert))
      await expect('AccountNotFound')
    }
    answer = (socket) => socket.resetAndDestroy()
    await expect('UpstreamFailure')
    raw.close()
    await expect('UpstreamFailure')
    await t.rejects(wildcard.byDid('did:web:nobody.bff-suite.net'), { name: 'AccountNotFound' })
    await t.rejects(
      wildcard.byDid(did),
      { name: 'UpstreamFailure' },
      'the directory has no address',
    )
  },
)

t.test('a handle with an xn-- label that is not Punycode', async (t) => {
  const handle = 'xn--abc.bff-suite.net'
  await t.rejects(identities.byHandle(handle), { name: 'AccountNotFound' })
  dns.txt[`_atproto.${handle}`] = [`did=${did}`]
  serve(`/${did}`, 200, didDocument(did, handle, PDS))
  t.equal((await identities.byHandle(handle)).did, did)
})
