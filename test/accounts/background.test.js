import Fastify from 'fastify'
import t from 'tap'
import { generateClientKey } from '../../dist/src/config/client-keys.js'
import { readConfig } from '../../dist/src/config/config.js'
import plugin from '../../dist/src/index.js'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { DAY } from '../../dist/src/lib/time.js'
import { backgroundRecordId } from '../../dist/src/sessions/background-grants.js'
import { checkAccessible } from '../support/axe.js'
import { cli } from '../support/bff.js'
import { Browser, loginError, outcome } from '../support/browser.js'
import { consent, pageWith, startChromium } from '../support/chromium.js'
import { startNetwork } from '../support/network.js'
import { rewriteRecords } from '../support/records.js'
import { startRedis } from '../support/redis.js'
import { latch, ROOT, until } from '../support/util.js'
import { allowBackground, askForBackground, callAs, JSON_PLEASE, stage } from './stage.js'

const [network, redis] = await Promise.all([startNetwork(), startRedis()])
t.teardown(() => Promise.all([network.close(), redis.stop()]))
const BACKGROUND = { background: true }
const NATIVE = 'com.example.app:/signed-in'
const settings = {
  MAX_DEVICES: '2',
  OPTIONAL_SCOPE: 'transition:email',
  NATIVE_REDIRECT_URIS: NATIVE,
  STATIC_DIR: `${ROOT}docs`,
}
const onRedis = await stage(t, { network, redis }, 'redis', settings)
const { a, b, backend, signedIn } = onRedis
const grantsAtPds = async (did) => (await network.grants(did)).length

for (const store of ['redis', 'folder']) {
  t.test(
    `on ${store}, a background grant outlives a sign-out, and is used only when asked for`,
    async (t) => {
      const { a, b, backend, backendAtB, signedIn } =
        store === 'redis' ? onRedis : await stage(t, { network, redis }, store, settings)
      const { account, did, browser } = await signedIn()
      t.equal(
        await callAs(backend, did, BACKGROUND),
        '401 AuthenticationRequired',
        'no fallback to a browser',
      )
      const callback = await askForBackground(browser, account, { scope: 'transition:email' })
      t.has(await browser.at(b).get(callback), { location: `${a.url}/`, setCookies: { length: 0 } })
      t.equal(
        (await browser.get('/session')).json.scope,
        'atproto transition:generic',
        "the browser's own stays as it is",
      )
      const { background, ...status } = await backendAtB.status(did)
      t.same(status, { did, handle: account.handle, blocked: false, sessions: 1, linked: [] })
      t.match(background, { status: 'active', scope: /transition:email/ })
      t.equal(Date.parse(background.expiresAt) - Date.parse(background.createdAt), 30 * DAY)

      await allowBackground(browser, account)
      t.ok(await until(async () => (await grantsAtPds(did)) === 2), 'a new one replaces it')
      await browser.post('/logout', {})
      t.same(
        [await callAs(backendAtB, did, BACKGROUND), await callAs(backend, did)],
        ['200', '401 AuthenticationRequired'],
      )
      await network.revoke(did)
      for (const one of [backend, backendAtB])
        t.equal(await callAs(one, did, BACKGROUND), '401 SessionEnded revoked')
      t.same((await backend.status(did)).background, { status: 'ended', reason: 'revoked' })
    },
  )
}

t.test(
  'the device list shows it and ends it, as "everywhere" and the operator do; MAX_DEVICES does not',
  async (t) => {
    const { account, did, browser } = await signedIn()
    await allowBackground(browser, account)
    for (const _ of [1, 2]) await new Browser(a).signIn(account)
    await browser.signIn(account)
    const { devices } = (await browser.get('/session/devices')).json
    const listed = devices.find(({ background }) => background)
    t.match([devices.length, listed], [3, { current: false, expiresAt: /^\d{4}-/ }])
    const internal = new Browser({ port: a.settings.INTERNAL_PORT })
    const key = { authorization: `Bearer ${a.settings.INTERNAL_KEYS}` }
    const { sessions } = (await internal.get(`/accounts/${did}/sessions`, key)).json
    t.has(
      sessions.find(({ id }) => id === listed.id),
      { background: true, scope: 'atproto transition:generic' },
    )
    t.equal(
      outcome(await internal.whoAmI({ ...key, 'bff-account': did, 'bff-grant': 'backgrund' })),
      '400 InvalidRequest',
    )

    for (const end of [
      () => browser.send('DELETE', `/session/devices/${listed.id}`),
      () => browser.post('/logout', { everywhere: true }),
      () => backend.signOut(did),
    ]) {
      t.equal(await callAs(backend, did, BACKGROUND), '200')
      await end()
      t.equal(await callAs(backend, did, BACKGROUND), '401 SessionEnded ended_elsewhere')
      const note = await redis.call(
        'pttl',
        `${a.settings.REDIS_PREFIX}session:${sha256(`background ${did}`)}`,
      )
      t.equal(Math.round(note / DAY), 90)
      await allowBackground(await browser.signIn(account), account)
    }
  },
)

t.test('a call and the status go on with a grant that replaces theirs meanwhile', async (t) => {
  const { account, did, browser } = await signedIn()
  await allowBackground(browser, account)
  const callback = await askForBackground(browser, account)
  await rewriteRecords(redis, a, 'grant', (grant) =>
    grant.session === backgroundRecordId(did) ? { refreshAt: 0, expiresAt: 0 } : {},
  )
  const refreshing = latch()
  const replaced = latch()
  t.teardown(() => network.pds.reset())
  network.pds.on('/token', async (call, next) => {
    if (call.form.refresh_token) {
      refreshing.open()
      await replaced
    }
    return next()
  })
  const asking = Promise.all([callAs(backend, did, BACKGROUND), backend.status(did)])
  await refreshing
  await browser.get(callback)
  replaced.open()
  t.match(await asking, ['200', { background: { status: 'active' } }])
})

t.test('a record that SECRETS cannot open is an outage, and not the lack of a grant', async (t) => {
  const { account, did, browser } = await signedIn()
  await allowBackground(browser, account)
  const key = `${a.settings.REDIS_PREFIX}session:${backgroundRecordId(did)}`
  const sealed = await redis.call('get', key)
  await redis.call('set', key, 'unknown.secret', 'KEEPTTL')
  t.equal(await callAs(backend, did, BACKGROUND), '503 StoreUnavailable')
  await redis.call('set', key, sealed, 'KEEPTTL')
  t.equal(await callAs(backend, did, BACKGROUND), '200')
})

t.test('a steady call costs one read, and only BACKGROUND_DAYS limits its life', async (t) => {
  const { account, did, browser } = await signedIn()
  await allowBackground(browser, account)
  await rewriteRecords(redis, a, 'session', { lastSeenAt: 0 })
  t.equal(await callAs(backend, did, BACKGROUND), '200')
  await redis.call('config', 'resetstat')
  await callAs(backend, did, BACKGROUND)
  t.match(await redis.call('info', 'stats'), /keyspace_hits:1\r\nkeyspace_misses:0\r/)
  await rewriteRecords(redis, a, 'session', ({ backgroundUntil }) => ({
    backgroundUntil: backgroundUntil && 1,
  }))
  t.equal(await callAs(backend, did, BACKGROUND), '401 SessionEnded expired')
})

t.test('only a POST from our own page starts one, for a browser that is signed in', async (t) => {
  const { account, did, browser } = await signedIn()
  network.pds.reset()
  t.match(
    (await browser.get('/login?background=true', JSON_PLEASE)).text,
    `name="did" value="${did}"`,
  )
  const post = async (from, more, headers) =>
    outcome(await from.post('/login', { ...BACKGROUND, ...more }, { ...JSON_PLEASE, ...headers }))
  t.equal(
    await post(browser, {}, { origin: 'https://sibling.bff-suite.net' }),
    '403 CrossOriginRequest',
  )
  t.equal(await post(new Browser(a), { did }), '401 AuthenticationRequired')
  t.equal(await post(browser, { did: 'did:plc:another' }), '401 AuthenticationRequired')
  t.equal(
    await post(browser, { return_to: NATIVE, code_challenge: sha256('v') }),
    '400 InvalidRequest',
  )
  t.same(network.pds.to('/par'), [])
  t.match(
    (await new Browser(a).get('/login?background=true')).location,
    /\/login\?return_to=.*background%3Dtrue/,
  )

  const callback = await askForBackground(browser, account)
  t.equal(network.pds.to('/par').at(-1).form.prompt, 'consent')
  await browser.post('/logout', {})
  t.equal(loginError(await browser.get(callback)), 'AccountMismatch')
  t.ok(await until(async () => (await grantsAtPds(did)) === 0), 'the new grant is revoked')
  t.equal((await backend.status(did)).background, null)
  t.throws(() => readConfig({ BACKGROUND_DAYS: '1' }), /BACKGROUND_DAYS: needs/)
  t.throws(() => readConfig({ BACKGROUND_DAYS: '731' }), /from 0 to 730/)
})

t.test('a link that names a handle reaches the page after one sign-in', async (t) => {
  const { account, did, browser } = await signedIn()
  const link = (identifier) => `/login?${new URLSearchParams({ ...BACKGROUND, identifier })}`
  for (const typed of [account.handle, `@${account.handle.toUpperCase()}`]) {
    const signInPage = new URL((await new Browser(a).get(link(typed))).location, a.url)
    const back = new URL(signInPage.searchParams.get('return_to'))
    t.match((await browser.get(back.pathname + back.search)).text, `name="did" value="${did}"`)
  }
  t.equal(
    outcome(await browser.get(link('alice@example.com'), JSON_PLEASE)),
    '400 InvalidRequest',
    'no sign-in could ever match an email address',
  )
})

t.test('in Chromium, the page asks for it, and a script in the page cannot use it', async (t) => {
  const { account, did, browser } = await signedIn()
  const page = await pageWith(await startChromium(t, network), browser)
  await page.goto(`${a.url}/healthz`)
  const helper = `(await import('/bff/client.js')).createClient()`
  await page.evaluate(`(async () => ${helper}.allowBackground('${did}'))()`)
  await page.waitForURL(/background=true/)
  t.match(
    await page.textContent('main'),
    new RegExp(`@${account.handle}.*after you sign out.*until`, 's'),
  )
  await checkAccessible(t, page, 'the page that asks for a background grant')
  await page.getByRole('button', { name: 'Allow' }).click()
  await consent(page, account)
  await page.waitForURL(`${a.url}/healthz`)
  const statuses = await page.evaluate(async (did) => {
    const headers = { 'bff-grant': 'background', 'bff-account': did }
    await fetch('/logout', { method: 'POST' })
    const paths = ['/xrpc/com.atproto.server.getSession', '/session']
    return Promise.all(paths.map(async (path) => (await fetch(path, { headers })).status))
  }, did)
  t.same([statuses, await callAs(backend, did, BACKGROUND)], [[401, 401], '200'])
  const guess = { authorization: `Bearer bff_background ${did}.` }
  t.equal(outcome(await new Browser(a).whoAmI(guess)), '401 AuthenticationRequired')
})

t.test('the plugin has the same abilities, with no key', async (t) => {
  const { account, did, browser } = await signedIn()
  await allowBackground(browser, account)
  const host = Fastify()
  t.teardown(() => host.close())
  await host.register(plugin, { settings: { ...a.settings, INTERNAL_PORT: '', INTERNAL_KEYS: '' } })
  const own = host.atproto.backend
  t.same(
    [await callAs(own, did, BACKGROUND), await own.status(did)],
    ['200', await backend.status(did)],
  )
  await own.block(did)
  t.equal(await callAs(own, did, BACKGROUND), '403 AccountDenied')
  await own.unblock(did)
  await own.erase(did)
  t.equal(await callAs(own, did, BACKGROUND), '401 AuthenticationRequired')
  await t.rejects(own.status('alice.test'), /by its DID/)
})

t.test(
  'it lives through a rotation of keys and secrets, and asking for the status refreshes it',
  async (t) => {
    const { account, did, browser } = await signedIn()
    await allowBackground(browser, account)
    await browser.post('/logout', {})
    const [key, secret] = [generateClientKey(), randomId()]
    const both = {
      CLIENT_KEYS: `${key},${a.settings.CLIENT_KEYS}`,
      SECRETS: `${secret},${a.settings.SECRETS}`,
    }
    await rewriteRecords(redis, a, 'grant', { refreshAt: 0, expiresAt: 0 })
    await b.stop()
    await a.restart(both)
    t.match(
      (await cli(['keys', '--reseal'], a.settings)).output,
      /CLIENT_KEYS 2 \(.*\): [1-9]\d* grants/,
    )
    await a.restart({ SECRETS: secret })
    network.pds.reset()
    t.equal((await backend.status(did)).background.status, 'active')
    t.same([network.refreshes().length, await callAs(backend, did, BACKGROUND)], [1, '200'])
    await a.restart({ CLIENT_KEYS: key })
    t.same((await backend.status(did)).background, { status: 'ended', reason: 'key_removed' })
  },
)
