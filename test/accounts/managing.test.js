// Blocking and erasing, on both stores and across two instances.
import { once } from 'node:events'
import t from 'tap'
import WebSocket from 'ws'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { createBackendClient } from '../../dist/src/server/server.js'
import { startApp } from '../forward/app.js'
import { cli } from '../support/bff.js'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { randomDid } from '../support/fake-network.js'
import { startProvider } from '../support/fake-provider.js'
import { startNetwork } from '../support/network.js'
import { rewriteRecords } from '../support/records.js'
import { startRedis } from '../support/redis.js'
import { sleep, until } from '../support/util.js'
import { allowBackground, callAs, JSON_PLEASE, openRecords, stage } from './stage.js'

const [network, redis, app, github] = await Promise.all([
  startNetwork(),
  startRedis(),
  startApp(t),
  startProvider(t, 'github'),
])
t.teardown(() => Promise.all([network.close(), redis.stop()]))
const NATIVE = 'com.example.app:/signed-in'
const settings = {
  FORWARD_TO: app.url,
  NATIVE_REDIRECT_URIS: NATIVE,
  GITHUB_URL: github.url,
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
}
const isRevoked = (did) => until(async () => (await network.grants(did)).length === 0)

async function link(browser) {
  await browser.get(
    await approve((await browser.post('/linked/github/login', {}, JSON_PLEASE)).json.url),
  )
}

for (const store of ['redis', 'folder']) {
  const { a, b, backend, backendAtB, signedIn } = await stage(
    t,
    { network, redis },
    store,
    settings,
  )

  t.test(
    `on ${store}, a block ends everything, closes a WebSocket, and keeps the account out`,
    async (t) => {
      const { account, did, browser } = await signedIn()
      await allowBackground(browser, account)
      await link(browser)
      const [phone, verifier] = [new Browser(b), randomId()]
      const { location } = await phone.trySignIn(account, {
        return_to: NATIVE,
        code_challenge: sha256(verifier),
      })
      const socket = new WebSocket(`ws://127.0.0.1:${a.port}/`, {
        headers: { cookie: browser.cookie },
      })
      await once(socket, 'message')

      for (const _ of [1, 2]) await backend.block(did)
      await until(() => socket.readyState === WebSocket.CLOSED, 3000)
      t.has((await browser.at(b).whoAmI()).json, { error: 'SessionEnded', reason: 'blocked' })
      for (const background of [true, false])
        t.equal(await callAs(backendAtB, did, { background }), '403 AccountDenied')
      t.equal((await backendAtB.account(did).fetch('/linked/github/api/user')).status, 403)
      const trade = { code: new URL(location).searchParams.get('code'), code_verifier: verifier }
      t.equal(outcome(await phone.post('/session/token', trade)), '403 AccountDenied')
      t.equal(loginError(await new Browser(b).trySignIn(account)), 'AccountDenied')
      t.has(await backendAtB.status(did), {
        blocked: true,
        sessions: 0,
        background: { status: 'ended', reason: 'blocked' },
      })
      t.ok(await isRevoked(did))

      for (const _ of [1, 2]) await backendAtB.unblock(did)
      t.equal(outcome(await (await browser.signIn(account)).whoAmI()), '200')
    },
  )

  t.test(
    `on ${store}, a block that races with a sign-in leaves no session, and the browser its other account`,
    async (t) => {
      const { did: first, browser } = await signedIn()
      const account = await network.createAccount()
      for (const delay of [0, 1, 2, 4, 7, 12]) {
        const callback = await browser.authorize(account, { add: true })
        let blocking
        // The session is stored a few milliseconds after the tokens arrive.
        network.pds.on('/token', (call, next) => {
          call.beforeReply = () => {
            if (call.answer.access_token)
              blocking = sleep(delay).then(() => backendAtB.block(account.did))
          }
          return next()
        })
        await browser.get(callback)
        await blocking
        network.pds.reset()
        t.equal((await browser.whoAmI({ 'bff-account': account.did })).status, 401)
        t.equal(outcome(await browser.whoAmI({ 'bff-account': first })), '200')
        await backend.unblock(account.did)
      }
      t.ok(await isRevoked(account.did))
    },
  )

  t.test(
    `on ${store}, after an erasure no lasting record opens to the DID or handle`,
    async (t) => {
      const { account, did, browser: removed } = await signedIn()
      const other = await network.createAccount()
      const [shared, left] = await Promise.all(
        [1, 2].map(async () => (await new Browser(a).signIn(other)).signIn(account, { add: true })),
      )
      await left.post('/logout', { did })
      await allowBackground(shared, account)
      await link(shared)
      const { devices } = (await removed.get('/session/devices')).json
      await shared.send('DELETE', `/session/devices/${devices.find(({ current }) => current).id}`)
      const naming = async () =>
        Object.entries(await openRecords(a))
          .filter(
            ([key, text]) =>
              !key.includes('attempt') && [did, account.handle].some((name) => text.includes(name)),
          )
          .map(([key]) => key.split(':')[0])
          .sort()
      t.same(await naming(), ['grant', 'grant', 'session', 'session', 'session', 'session'])

      const revokedBefore = github.revoked.length
      for (const _ of [1, 2]) await backendAtB.erase(did)
      t.same(await naming(), [])
      t.same(await backend.status(did), {
        did,
        handle: null,
        blocked: false,
        sessions: 0,
        background: null,
        linked: [],
      })
      t.same([await isRevoked(did), github.revoked.length], [true, revokedBefore + 1])
      for (const browser of [shared, left]) {
        t.same((await browser.get('/session')).json.accounts, [
          { did: other.did, handle: other.handle, active: false },
        ])
        t.equal(outcome(await browser.whoAmI({ 'bff-account': other.did })), '200')
      }
    },
  )

  t.test(
    `on ${store}, the command works beside the servers, and a block outlives an erasure`,
    async (t) => {
      const { account, did, browser } = await signedIn()
      const command = async (...args) =>
        JSON.parse((await cli(['account', ...args], a.settings)).output)
      t.has(await command(account.handle), { did, sessions: 1 })
      t.has(await command(did, 'block'), { blocked: true, sessions: 0 })
      t.same([(await browser.whoAmI()).json.reason, await isRevoked(did)], ['blocked', true])
      t.has(await command(did, 'erase'), { blocked: true, handle: null })
      t.match(await cli(['account', did, 'ban'], a.settings), { code: 1, output: /Usage/ })
    },
  )

  if (store === 'redis') {
    t.test(
      'a refresh ends a session that has come back behind a block, and an outage gives 503',
      async (t) => {
        const { did, browser } = await signedIn()
        await redis.call(
          'set',
          `${a.settings.REDIS_PREFIX}block:${sha256(did)}`,
          'whatever it holds',
        )
        await rewriteRecords(redis, a, 'grant', { refreshAt: 0, expiresAt: 0 })
        t.has((await browser.at(b).get('/session')).json, { reason: 'blocked' })
        await redis.stop()
        for (const action of ['block', 'unblock', 'erase', 'signOut', 'status']) {
          await t.rejects(backend[action](randomDid()), { name: 'StoreUnavailable' })
        }
        await redis.start()
      },
    )
  }
}

t.test("an erasure without a provider's settings says that it could not revoke", async (t) => {
  const { a, backend, signedIn } = await stage(t, { network, redis }, 'redis', settings)
  const { did, browser } = await signedIn()
  await link(browser)
  const others = Object.entries(a.settings).filter(([name]) => !name.startsWith('GITHUB_'))
  t.match(await cli(['account', did, 'erase'], Object.fromEntries(others)), {
    code: 0,
    output: /erased but not revoked.*"github"/,
  })
  t.same((await backend.status(did)).linked, [])
})

t.test('the command makes no store of its own', async (t) => {
  t.match(await cli(['account', randomDid(), 'block']), { code: 1, output: /no stored data/ })
})

t.test("the id on a failure's page leads to the account and the cause in the log", async (t) => {
  const { a } = await stage(t, { network, redis }, 'redis', { REQUIRE_SIGN_IN: 'true' })
  const [browser, account] = [new Browser(a), await network.createAccount()]
  const page = { accept: 'text/html' }
  const cancelled = await browser.trySignIn(account, {}, 'reject')
  const { text } = await browser.get((await browser.get(cancelled.location, page)).location, page)
  const [, id] = /<code>(.*)<\/code>/.exec(text)
  const shown = await until(() => a.logs().find((line) => line.id === id && line.browser))
  t.match(
    a.logs().filter((line) => line.browser === shown.browser),
    [
      { msg: 'sign_in_started', did: account.did },
      { msg: 'sign_in_failed', did: account.did, cause: /access_denied/ },
      shown,
    ],
  )
})

t.test('an erasure finds a grant whose ending was cut short', async (t) => {
  const { a, backend, signedIn } = await stage(t, { network, redis }, 'redis')
  const { did } = await signedIn()
  const keysOf = async (kind) =>
    Object.keys(await redis.dump(`${a.settings.REDIS_PREFIX}${kind}:*`))
  await redis.call('del', ...(await keysOf('session')))
  t.equal((await keysOf('grant')).length, 1)
  await backend.erase(did)
  t.same([await keysOf('grant'), await keysOf('account')], [[], []])
})

t.test('with BACKGROUND_DAYS at 0, no background grant is asked for or used', async (t) => {
  const { a, backend, signedIn } = await stage(t, { network, redis }, 'redis')
  const { account, did, browser } = await signedIn()
  await allowBackground(browser, account)
  await a.restart({ BACKGROUND_DAYS: '0' })
  t.equal(await callAs(backend, did, { background: true }), '401 AuthenticationRequired')
  const asked = await browser.post('/login', { background: true, did }, JSON_PLEASE)
  t.match([outcome(asked), asked.json.message], ['400 InvalidRequest', /BACKGROUND_DAYS/])
})

t.test('the backend client refuses a missing key, and a handle in place of a DID', async (t) => {
  const url = 'http://127.0.0.1:9'
  t.throws(() => createBackendClient({ url }), /INTERNAL_KEYS/)
  await t.rejects(
    async () => createBackendClient({ url, key: 'k' }).status('alice.test'),
    /by its DID/,
  )
})
