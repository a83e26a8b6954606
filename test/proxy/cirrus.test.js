// Cirrus, as the fake imitates it.
import t from 'tap'
import { cli } from '../support/bff.js'
import { outcome } from '../support/browser.js'
import { CIRRUS } from '../support/dialects.js'
import { MIB, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const WRITE = '/xrpc/app.bsky.graph.muteActor'

async function cirrusWorld(t, options) {
  const world = await fakeWorld(t, options)
  world.network.dialect = CIRRUS
  return world
}

const { network, bff, second, signedIn } = await cirrusWorld(t, { instances: 2 })
const { issuer, pds } = network
t.afterEach(() => {
  network.reset()
  network.dialect = CIRRUS
})

t.test(
  'sign-in, a call, an upload and a refresh, with no nonce and an ignored prompt',
  async (t) => {
    const { account, browser } = await signedIn(bff, { prompt: 'login' })
    const reply = await browser.whoAmI()
    t.equal(reply.json.did, account.did)
    t.equal(outcome(await browser.upload(Buffer.alloc(MIB))), '200')
    t.equal(outcome(await browser.post('/session/refresh')), '200')
    t.notOk([...issuer.calls, ...pds.calls].some(({ res }) => res.hasHeader('dpop-nonce')))
  },
)

for (const tls of [false, true]) {
  t.test(`a refusal that comes before the upload is read is relayed (TLS: ${tls})`, async (t) => {
    const world = await cirrusWorld(t, { tls, settings: { SCOPE: 'atproto' } })
    const { browser } = await world.signedIn()
    const seen = []
    for (const size of [200 * 1024, 300 * 1024, MIB, 5 * MIB]) {
      for (let count = 0; count < 12; count++) {
        const reply = await browser.upload(Buffer.alloc(size))
        seen.push(`${reply.status} ${reply.json.error}`)
      }
    }
    t.same(seen, Array(48).fill('403 InsufficientScope'))
    t.equal(world.network.pds.to('uploadBlob').length, 48, 'and none is sent twice')
  })
}

t.test('a server that closes on an upload without a word gives 502', async (t) => {
  const { browser } = await signedIn()
  pds.on('uploadBlob', ({ req }) => req.socket.destroy())
  t.equal(outcome(await browser.upload(Buffer.alloc(5 * MIB))), '502 UpstreamFailure')
  t.equal(pds.to('uploadBlob').length, 1)
})

t.test('a 401 with no challenge: the probe finds a superseded or revoked token', async (t) => {
  const { account, browser } = await signedIn()
  await browser.at(second).whoAmI()
  await browser.at(bff).post('/session/refresh')
  t.equal(outcome(await browser.at(second).post(WRITE, {})), '200')
  t.equal(network.served.filter(({ path }) => path === WRITE).length, 1)

  network.state().grants.find(({ sub }) => sub === account.did).isOver = true
  const reply = await browser.get('/xrpc/app.bsky.feed.getTimeline')
  t.match(reply.json, { error: 'SessionEnded', reason: 'revoked' })
  t.equal(outcome(await browser.get('/session/verify')), '401 SessionEnded')
})

t.test(
  'a 401 is relayed, and the write not repeated, unless the probe blames the token',
  async (t) => {
    const { browser } = await signedIn()
    const refuse = (call) => call.reply(401, { error: 'AuthMissing' })
    for (const probe of [(_call, next) => next(), refuse, (call) => call.res.destroy()]) {
      pds.reset()
      pds.intercept = (call, next) => (call.path === WRITE ? refuse(call) : probe(call, next))
      t.same((await browser.post(WRITE, {})).json, { error: 'AuthMissing' })
      t.same([pds.to(WRITE).length, pds.to('getSession').length], [1, 1])
    }
    t.equal(network.refreshes().length, 0)
  },
)

t.test('sign-outs that revoke nothing are logged once, and no address is guessed', async (t) => {
  for (const _ of [1, 2, 3]) {
    const { browser } = await signedIn()
    t.equal(outcome(await browser.post('/logout')), '204')
  }
  const lines = () => bff.logs().filter(({ msg }) => /revocation_endpoint/.test(msg))
  await until(() => lines().length > 0)
  t.match(lines(), { length: 1, 0: { issuer: issuer.url } })
  t.same(issuer.to('/oauth/revoke'), [])
})

t.test('doctor warns of that, and does not take a PAR for proof of our key', async (t) => {
  const { did } = network.createAccount()
  const { output } = await cli(['doctor', did], network.settings)
  t.match(output, /warn .*lists no revocation_endpoint/)
  t.match(output, /ok {4}A pushed authorization request \(not every server checks our key/)
  network.dialect = undefined
  t.notMatch((await cli(['doctor', did], network.settings)).output, /revocation_endpoint/)
})

t.test('other interim replies are passed over, but an unasked 100 gives 502', async (t) => {
  const { browser } = await signedIn()
  for (const [interim, expected] of [
    [(res) => res.writeProcessing(), '200'],
    [(res) => res.writeEarlyHints({ link: '</a>; rel=preload' }), '200'],
    [(res) => res.writeContinue(), '502 UpstreamFailure'],
  ]) {
    pds.reset()
    pds.on(WRITE, (call) => {
      interim(call.res)
      call.reply(200, {})
    })
    t.equal(outcome(await browser.post(WRITE, {})), expected)
    t.equal(pds.to(WRITE).length, 1)
  }
})
