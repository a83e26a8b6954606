// Cases of admission that the table in admission.test.js cannot show.
import { once } from 'node:events'
import t from 'tap'
import WebSocket from 'ws'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { createServerClient } from '../../dist/src/server/server.js'
import { startApp } from '../forward/app.js'
import { approve, Browser, outcome } from '../support/browser.js'
import { startProvider } from '../support/fake-provider.js'
import { rewriteRecords } from '../support/records.js'
import { freePort, times } from '../support/util.js'
import { realWorld } from '../support/world.js'

const [app, github] = await Promise.all([startApp(t), startProvider(t, 'github')])
const settings = {
  FORWARD_TO: app.url,
  SCOPE: 'atproto transition:generic identity:handle',
  INTERNAL_PORT: await freePort(),
  INTERNAL_KEYS: randomId(),
  NATIVE_REDIRECT_URIS: 'com.example.app:/signed-in',
  GITHUB_URL: github.url,
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
}
const { network, redis, bff, signedIn } = await realWorld(t, { settings })
const backend = new Browser({ port: settings.INTERNAL_PORT })
const as = ({ did }) => ({ authorization: `Bearer ${settings.INTERNAL_KEYS}`, 'bff-account': did })
t.afterEach(() => [network.pds.reset(), network.plc.reset()])

async function expireTokens(more) {
  await rewriteRecords(redis, bff, 'grant', { refreshAt: 0, expiresAt: 0, ...more })
  await bff.restart()
}

t.test('a grant that the PDS has revoked loses its linked API once its token is due', async (t) => {
  const { account, browser } = await signedIn()
  const linking = await browser.post('/linked/github/login', {}, { accept: 'application/json' })
  await browser.get(await approve(linking.json.url))
  await network.revoke(account.did)
  t.equal(outcome(await browser.get('/linked/github/api/user')), '200')
  await expireTokens()
  t.has((await browser.get('/linked/github/api/user')).json, {
    error: 'SessionEnded',
    reason: 'revoked',
  })
})

t.test("an identity's refusal does not name the browser's other accounts", async (t) => {
  const { account, browser } = await signedIn()
  const identity = { 'bff-identity': (await browser.get('/')).json.headers['bff-identity'] }
  await browser.signIn(await network.createAccount(), { add: true })
  await network.revoke(account.did)
  const { reason, accounts } = (await new Browser(bff).whoAmI(identity)).json
  t.same([reason, accounts], ['revoked', []])
})

t.test("a backend's call tries each refused grant once, and then a healthy one", async (t) => {
  const account = await network.createAccount()
  await times(3, () => new Browser(bff).signIn(account))
  const refusedLongAgo = { version: 1, since: 0, firstRefusedAt: 0, lastRefusedAt: 0 }
  await expireTokens({ setback: refusedLongAgo })
  network.pds.reset()
  network.pds.on('/token', (call) => call.reply(400, { error: 'InvalidRequest' }))
  t.equal(outcome(await backend.whoAmI(as(account))), '401 AuthenticationRequired')
  t.equal(network.refreshes().length, 3)

  let refusals = 2
  network.pds.on('/token', (call, next) =>
    refusals-- > 0 ? call.reply(400, { error: 'InvalidRequest' }) : next(),
  )
  t.equal((await backend.whoAmI(as(account))).json.did, account.did)
})

t.test('a sign-out everywhere never reports a success that it has not had', async (t) => {
  const { account, browser: removed } = await signedIn()
  const other = await new Browser(bff).signIn(account)
  const { id } = (await other.get('/session/devices')).json.devices.find(({ current }) => !current)
  await other.send('DELETE', `/session/devices/${id}`)
  t.equal(outcome(await removed.post('/logout', { everywhere: true })), '401 SessionEnded')
  t.equal(
    outcome(await other.post('/logout', { everywhere: true, did: 'did:plc:stranger' })),
    '401 AuthenticationRequired',
  )
  t.equal(outcome(await other.whoAmI()), '200')
  t.equal(outcome(await removed.post('/logout', {})), '204')
})

t.test(
  'an account whose DID document names no PDS is refused, though its old server refreshes',
  async (t) => {
    const { account, browser } = await signedIn()
    network.plc.on(account.did, (call) => call.reply(200, { id: account.did, service: [] }))
    t.equal(
      outcome(await browser.post('/session/refresh', {})),
      '200',
      'for an hour, it may be a slip',
    )
    await rewriteRecords(redis, bff, 'grant', (grant) => ({
      goneSince: grant.goneSince && grant.goneSince - 3_600_000,
    }))
    await bff.restart()
    t.has((await browser.get('/session')).json, { error: 'SessionEnded', reason: 'refused' })
    network.plc.reset()
    await bff.restart()
    t.equal(outcome(await browser.get('/session')), '200')
  },
)

t.test(
  "a native app's token opens a WebSocket from any origin, and a cookie does not",
  async (t) => {
    const { account, browser } = await signedIn()
    const [phone, verifier] = [new Browser(bff), randomId()]
    const asked = { return_to: settings.NATIVE_REDIRECT_URIS, code_challenge: sha256(verifier) }
    const code = new URL((await phone.trySignIn(account, asked)).location).searchParams.get('code')
    const { token } = (await phone.post('/session/token', { code, code_verifier: verifier })).json
    async function whoIsAt(headers) {
      const socket = new WebSocket(`ws://127.0.0.1:${bff.port}/`, {
        headers,
        origin: 'capacitor://localhost',
      })
      const [told] = await once(socket, 'message')
      socket.terminate()
      return JSON.parse(told)['bff-did']
    }
    t.equal(await whoIsAt({ authorization: `Bearer ${token}` }), account.did)
    t.equal(await whoIsAt({ cookie: browser.cookie }), undefined)
  },
)

t.test("for an app in front, a visitor's own headers cannot hide a good cookie", async (t) => {
  const { account, browser } = await signedIn()
  const helper = createServerClient({ url: `http://127.0.0.1:${bff.port}` })
  for (const own of [
    { 'bff-error': 'StoreUnavailable' },
    { 'bff-error': 'SessionEnded' },
    { 'bff-identity': 'x' },
  ]) {
    t.equal((await helper.account({ cookie: browser.cookie, ...own })).did, account.did)
  }
})

t.test('a handle that is changed through us shows at once, on every device', async (t) => {
  const { account, browser } = await signedIn()
  const other = await new Browser(bff).signIn(account)
  await other.get('/session')
  const changed = await browser.post('/xrpc/com.atproto.identity.updateHandle', {
    handle: 'renamed.test',
  })
  t.equal(outcome(changed), '200')
  for (const one of [browser, other])
    t.equal((await one.get('/session')).json.handle, 'renamed.test')
  t.equal(network.refreshes().length, 0)
})
