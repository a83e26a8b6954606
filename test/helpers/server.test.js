// atproto-bff/server against the real PDS, behind the BFF and in front of it, and what the browser
// helper shares with it.
import { inspect } from 'node:util'
import t from 'tap'
import { createClient } from '../../dist/src/client/client.js'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { createServerClient } from '../../dist/src/server/server.js'
import { Agent, AtcuteClient, LexClient } from '../network/clients.js'
import { approve, Browser, outcome } from '../support/browser.js'
import { relay, startServer } from '../support/server.js'
import { MIB } from '../support/util.js'
import { realWorld } from '../support/world.js'

const WHO = '/xrpc/com.atproto.server.getSession'
const PROFILE = 'app.bsky.actor.profile'
const APP = 'net.bff-suite.app:/done'
const SIBLING = { origin: 'https://other.bff-suite.net', 'sec-fetch-site': 'same-site' }
const LINK = { 'sec-fetch-mode': 'navigate', 'sec-fetch-site': 'cross-site' }

const app = await startServer((call) => call.reply(200))
t.teardown(app.close)
const FORWARD_TO = `http://127.0.0.1:${app.port}`
const { network, redis, bff, another, signedIn } = await realWorld(t, {
  settings: { FORWARD_TO, ROUTE_PREFIX: '/auth', SCOPE: 'atproto repo:* blob:*/*' },
})

/** The test browser, for a BFF whose routes are under /auth. */
class PrefixedBrowser extends Browser {
  start(identifier, parameters) {
    return this.post('/auth/login', { identifier, ...parameters }, { accept: 'application/json' })
  }
}
async function visitor(at = bff) {
  const account = await network.createAccount()
  return { account, browser: await new PrefixedBrowser(at).signIn(account) }
}

/** A helper whose calls to the BFF are recorded in `wire`. */
async function helperFor(t, at, prefix) {
  const wire = await startServer((call) => relay(call, at.port))
  t.teardown(wire.close)
  return { wire, helper: createServerClient({ url: `http://127.0.0.1:${wire.port}`, prefix }) }
}

/** Each gives the Node request that an app in that place receives. */
const ARRANGEMENTS = {
  behind: (browser, method = 'GET', headers = {}) =>
    browser.send(method, '/page', { headers }).then(() => app.calls.at(-1).req),
  'in front': (browser, ...rest) =>
    ARRANGEMENTS.behind(browser.at({ port: app.port, url: FORWARD_TO }), ...rest),
}
const { behind, 'in front': inFront } = ARRANGEMENTS

/**
 * Next's `headers()` is a subclass of Headers that keeps Node's headers in a member named
 * `headers`.
 */
const nextHeaders = async (headers) => Object.assign(new Headers(headers), { headers })
const FORMS = {
  "Node's request": (req) => req,
  "Node's headers": (req) => req.headers,
  "Node's distinct headers": (req) => req.headersDistinct,
  Request: ({ method, headers }) => new Request(bff.url, { method, headers }),
  Headers: (req) => new Headers(req.headers),
  "Next's headers": (req) => nextHeaders(req.headers),
}

for (const [place, arrive] of Object.entries(ARRANGEMENTS)) {
  t.test(place, async (t) => {
    const { wire, helper } = await helperFor(t, bff, '/auth')
    const { account: alice, browser } = await visitor()
    const first = await arrive(browser)
    const account = await helper.account(first)

    await t.test('every form of request meets the cross-origin rule', async (t) => {
      const cases = [
        [
          'our own form',
          true,
          'POST',
          { ...LINK, origin: bff.url, 'sec-fetch-site': 'same-origin' },
        ],
        ["another site's link", true, 'GET', LINK],
        ["another origin's form", false, 'POST', { ...LINK, ...SIBLING }],
        ['a form that hides its origin', false, 'POST', { ...LINK, origin: 'null' }],
        [
          'a header named method',
          false,
          'POST',
          { ...LINK, ...SIBLING, method: 'GET', headers: 'x' },
        ],
        ["another origin's fetch", false, 'GET', { ...SIBLING, 'sec-fetch-mode': 'cors' }],
        [
          "another origin's image",
          false,
          'GET',
          { 'sec-fetch-site': 'same-site', 'sec-fetch-mode': 'no-cors' },
        ],
      ]
      for (const [name, isKnown, method, headers] of cases) {
        const req = await arrive(browser, method, headers)
        for (const [form, convert] of Object.entries(FORMS))
          t.equal(
            (await helper.account(convert(req)))?.did,
            isKnown ? alice.did : undefined,
            `${name}, as ${form}`,
          )
      }
      const linked = await helper.account(await arrive(browser, 'GET', LINK))
      t.equal(
        (await linked.fetch(WHO)).status,
        200,
        "a page opened from another site's link can make calls",
      )
    })

    await t.test('a stranger is nobody, and costs no call', async (t) => {
      wire.reset()
      const headers = {
        'bff-did': alice.did,
        cookie: 'session=mine; a=b',
        authorization: 'Bearer mine',
      }
      t.equal(await helper.account(await arrive(new Browser(bff), 'GET', headers)), undefined)
      t.same(wire.calls, [])
    })

    await t.test('copies hold no credential', async (t) => {
      const plain = {
        did: alice.did,
        handle: alice.handle,
        pds: network.pds.url,
        scope: 'atproto repo:* blob:*/*',
      }
      for (const copy of [
        JSON.parse(JSON.stringify(account)),
        structuredClone(account),
        { ...account },
      ])
        t.strictSame(copy, plain)
      const credential = first.headers['bff-identity'] ?? browser.cookies.get('__Host-Http-session')
      t.notOk(
        inspect(account, { showHidden: true, depth: 9, getters: true }).includes(
          credential.slice(-30),
        ),
      )
    })

    await t.test('the stock clients write with it', async (t) => {
      const target = { repo: alice.did, collection: 'net.suite.note' }
      const record = (by) => ({ $type: target.collection, by })
      const agent = new Agent(account)
      await agent.com.atproto.repo.createRecord({
        ...target,
        repo: agent.assertDid,
        record: record('api'),
      })
      await new LexClient(account).createRecord(record('lex'))
      await new AtcuteClient({ handler: account.fetch }).post('com.atproto.repo.createRecord', {
        input: { ...target, record: record('atcute') },
      })
      const { records } = (await agent.com.atproto.repo.listRecords(target)).data
      t.same(
        records.map(({ value }) => value.by),
        ['atcute', 'lex', 'api'],
      )
    })

    await t.test('fetch streams, and keeps to its paths and its account', async (t) => {
      const body = new Blob([Buffer.alloc(2 * MIB)]).stream()
      const init = { method: 'POST', body, headers: { 'content-type': 'application/octet-stream' } }
      t.equal(
        (await (await account.fetch('/xrpc/com.atproto.repo.uploadBlob', init)).json()).blob.size,
        2 * MIB,
      )
      const headers = {
        ...SIBLING,
        authorization: 'Bearer bff_x',
        cookie: 'a=b',
        'bff-identity': 'x',
        'bff-account': 'x',
      }
      t.equal((await (await account.fetch(WHO, { headers })).json()).did, alice.did)
      await t.rejects(account.fetch(WHO, { signal: AbortSignal.abort() }), { name: 'AbortError' })

      wire.reset()
      const linked = '/auth/linked/github/api'
      const dots = ['..', '%2e%2E', '.%2e', '.\t.', 'a/..%2f..', 'a\\..\\..'].map(
        (up) => `${linked}/${up}/login`,
      )
      const hosts = [
        `//127.0.0.1:${app.port}${WHO}`,
        `@127.0.0.1:${app.port}${WHO}`,
        FORWARD_TO + WHO,
        new URL(wire.url),
      ]
      const routes = [
        '/auth/logout',
        '/auth/linked/github',
        '/linked/github/api/user',
        `${linked}/.. `,
        undefined,
      ]
      for (const path of [
        ...dots,
        ...hosts,
        ...routes,
        '/xrpc/../auth/session',
        '/xrpc/%2e%2e/x',
        '/xrpc/..',
      ])
        await t.rejects(
          account.fetch(path),
          { name: 'TypeError', message: /takes \/xrpc/ },
          inspect(path),
        )
      t.same(wire.calls, [])

      wire.intercept = (call) => call.reply(302, '', { location: '/elsewhere' })
      const target = `${linked}/compare/a...b?path=../x`
      t.equal((await account.fetch(target, { redirect: 'follow' })).status, 302)
      t.same(
        wire.calls.map(({ req, headers }) => [
          req.url,
          headers['bff-account'],
          headers['cache-control'],
        ]),
        [[target, alice.did, 'no-cache']],
        'one call, made with no-store',
      )
      wire.reset()
    })

    await t.test('it stays with its account, until that signs out', async (t) => {
      const bob = await network.createAccount()
      await browser.signIn(bob, { add: true })
      t.equal((await helper.account(await arrive(browser))).did, bob.did)
      const named = await helper.account(await arrive(browser, 'GET', { 'bff-account': alice.did }))
      t.equal((await (await named.fetch(WHO)).json()).did, alice.did)
      const stale = browser.copy()
      await browser.post('/auth/logout')
      t.equal((await named.fetch(WHO)).status, 401)
      await t.rejects(named.profile(), { name: 'AuthenticationRequired' })
      t.equal(await helper.account(await arrive(stale)), undefined)
    })
  })
}

t.test('a change of secret, a refused account, and a native app', async (t) => {
  const [own] = await another(t, { FORWARD_TO, SCOPE: 'atproto', NATIVE_REDIRECT_URIS: APP })
  const { helper } = await helperFor(t, own)
  const { account, browser } = await signedIn(own)
  const before = await helper.account(await behind(browser))
  t.strictSame(await before.profile(), {}, 'no record, under the least scope')
  t.equal((await helper.account(await inFront(browser))).renewedCookie(), undefined)

  const verifier = randomId()
  const query = new URLSearchParams({
    identifier: account.handle,
    return_to: APP,
    code_challenge: sha256(verifier),
  })
  const phone = new Browser(own)
  const started = await phone.get(`/login?${query}`, { 'sec-fetch-site': 'none' })
  const code = new URL(
    (await phone.get(await approve(started.location, account))).location,
  ).searchParams.get('code')
  const { token } = (await phone.post('/session/token', { code, code_verifier: verifier })).json
  for (const arrive of [behind, inFront]) {
    const native = await helper.account(
      await arrive(phone, 'POST', { authorization: `Bearer ${token}` }),
    )
    t.equal((await (await native.fetch(WHO)).json()).did, account.did)
  }

  await own.restart({ SECRETS: `${randomId()},${own.settings.SECRETS}` })
  t.equal(
    (await helper.account(await behind(browser.copy()))).did,
    account.did,
    'the new key is fetched',
  )
  const renewed = (await helper.account(await inFront(browser))).renewedCookie()
  t.match(renewed, /^__Host-Http-session=.*HttpOnly/)
  t.not(renewed.split(';')[0], `__Host-Http-session=${browser.cookies.get('__Host-Http-session')}`)
  t.equal(outcome(await new Browser(own).get('/session', { cookie: renewed.split(';')[0] })), '200')

  await own.restart({ ALLOWED_ACCOUNTS: `did:plc:${'a'.repeat(24)}` })
  for (const arrive of [behind, inFront])
    t.equal(await helper.account(await arrive(browser)), undefined)
})

t.test('in front, in development mode, only our cookie leaves the app', async (t) => {
  const [own] = await another(t, { PUBLIC_URL: undefined, CLIENT_KEYS: undefined })
  const { wire, helper } = await helperFor(t, own)
  const { account, browser } = await signedIn(own)
  const [name, value] = [...browser.cookies].find(([name]) => name.includes('session'))
  for (const ours of [`${name}=${value}`, `session=${value}`]) {
    const found = await helper.account({
      cookie: `session=mine; ${ours}; theme=dark`,
      authorization: 'Basic bWluZQ==',
    })
    t.equal(found.did, account.did)
    t.has(wire.calls.at(-1).headers, { cookie: ours })
    t.notOk(wire.calls.at(-1).headers.authorization)
  }
  const elsewhere = (await behind((await visitor()).browser)).headers
  t.equal(
    await helper.account(elsewhere),
    undefined,
    'a BFF that does not forward vouches for no identity',
  )
  await t.rejects(
    (await helperFor(t, own, '/wrong')).helper.account({ cookie: browser.cookie }),
    /`prefix`/,
  )
})

t.test('profile(), in both helpers', async (t) => {
  const { account: alice, browser } = await visitor()
  const jar = await startServer((call) =>
    relay(Object.assign(call, { headers: { ...call.headers, cookie: browser.cookie } }), bff.port),
  )
  t.teardown(jar.close)
  const client = createClient({ url: jar.url, prefix: '/auth/' })
  const { helper } = await helperFor(t, bff, '/auth/')
  const accounts = [await helper.account(await behind(browser)), client.account(alice.did)]
  const expect = async (profile, name) =>
    t.strictSame(await Promise.all(accounts.map((one) => one.profile())), [profile, profile], name)

  await expect({}, 'no record')
  const { blob } = (await browser.upload('a picture')).json
  const input = {
    repo: alice.did,
    collection: PROFILE,
    rkey: 'self',
    record: { displayName: '<b>Ä</b>', avatar: blob },
  }
  t.equal(outcome(await browser.post('/xrpc/com.atproto.repo.putRecord', input)), '200')
  const avatar = `${network.pds.url}/xrpc/com.atproto.sync.getBlob?did=${encodeURIComponent(alice.did)}&cid=${blob.ref.$link}`
  await expect({ displayName: '<b>Ä</b>', avatar })
  t.equal(await (await fetch(avatar)).text(), 'a picture')

  // These are injected: Bluesky's PDS stores a malformed avatar, and then refuses the account's
  // tokens.
  t.teardown(network.pds.reset)
  for (const record of [
    { displayName: { html: 'x' }, avatar: 'javascript:alert(1)' },
    { displayName: ' ', avatar: { cid: '"><script>&did=x' } },
    { displayName: null, avatar: { ref: [1], cid: ['a'] } },
  ]) {
    network.pds.on('getRecord', (call) => call.reply(200, { value: record }))
    await expect({}, JSON.stringify(record))
  }

  network.pds.on('getRecord', (call) =>
    call.reply(200, { value: { avatar: { cid: blob.ref.$link } } }),
  )
  await expect({ avatar }, 'the oldest form of a blob')
  network.pds.on('getRecord', (call) => call.reply(200, { value: null }))
  await expect({})
  network.pds.on('getRecord', (call) => call.reply(500, { error: 'InternalServerError' }))
  for (const one of accounts) await t.rejects(one.profile(), { name: 'InternalServerError' })

  await t.test("the browser helper's routes take the prefix", async (t) => {
    const visited = []
    globalThis.location = { href: `${bff.url}/here`, assign: (url) => visited.push(url) }
    t.teardown(() => delete globalThis.location)
    await client.signIn()
    await client.signIn(alice.handle)
    t.match(visited, [`${jar.url}/auth/login?return_to=`, `${network.pds.url}/oauth/authorize`])
    t.equal((await client.switchAccount(alice.did)).session.did, alice.did)
    t.equal((await client.signOut()).session, undefined)
  })
})

t.test('an outage is no sign-out', async (t) => {
  const { wire, helper } = await helperFor(t, bff, '/auth')
  const { browser } = await visitor()
  await redis.stop()
  for (const arrive of [behind, inFront])
    await t.rejects(helper.account(await arrive(browser)), { name: 'StoreUnavailable' })
  wire.close()
  await t.rejects(helper.account(await inFront(browser)), { name: 'BffUnreachable' })
})
