// The helper's checks of Bff-Identity, with keys of the test's own, since the product signs no
// faulty token.
import { exportJWK, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose'
import t from 'tap'
import { SignedIdentities } from '../../dist/src/callers/signed-identities.js'
import { deriveSecrets } from '../../dist/src/lib/secrets.js'
import { createServerClient } from '../../dist/src/server/server.js'
import { startServer } from '../support/server.js'
import { times, until } from '../support/util.js'

const issuer = 'https://app.bff-suite.net'
const CLAIMS = {
  iss: issuer,
  aud: issuer,
  sub: 'did:web:a.test',
  handle: 'a.test',
  pds: 'https://p.test',
  scope: 'atproto',
}
const now = () => Math.floor(Date.now() / 1000)

async function newKey(kid) {
  const { publicKey, privateKey } = await generateKeyPair('ES256')
  const sign = async (claims, header) => ({
    'bff-identity': await new SignJWT({ ...CLAIMS, exp: now() + 60, ...claims })
      .setProtectedHeader({ alg: 'ES256', typ: 'bff-identity+jwt', kid, ...header })
      .sign(privateKey),
  })
  return { jwk: { ...(await exportJWK(publicKey)), kid }, sign }
}

async function start(t) {
  const key = await newKey('first')
  const keys = [key.jwk]
  const server = await startServer((call) => call.reply(200, { issuer, keys }))
  t.teardown(server.close)
  return {
    key,
    keys,
    server,
    helper: createServerClient({ url: `http://127.0.0.1:${server.port}/` }),
  }
}

t.test('a faulty identity is nobody', async (t) => {
  const { key, server, helper } = await start(t)
  t.equal((await helper.account(await key.sign())).did, CLAIMS.sub)
  const faulty = {
    'another key': await (await newKey('first')).sign(),
    expired: await key.sign({ exp: now() - 1 }),
    'no expiry': await key.sign({ exp: undefined }),
    'no subject': await key.sign({ sub: undefined }),
    'another audience': await key.sign({ aud: 'https://other.test' }),
    'another issuer': await key.sign({ iss: 'https://other.test' }),
    'another type': await key.sign({}, { typ: 'JWT' }),
    unsigned: { 'bff-identity': new UnsecuredJWT(CLAIMS).encode() },
    'no token': { 'bff-identity': 'a.b.c' },
  }
  for (const [name, headers] of Object.entries(faulty))
    t.equal(await helper.account(headers), undefined, name)
  t.equal(server.calls.length, 1)
})

t.test(
  'unknown keys share one fetch, which finds a new key; a removed key stops working',
  async (t) => {
    const { key, keys, server, helper } = await start(t)
    const second = await newKey('second')
    const unknown = await times(50, (index) => second.sign({}, { kid: `unknown${index}` }))
    const genuine = await second.sign()
    await helper.account(unknown[0])
    keys.push(second.jwk)
    const found = await Promise.all([...unknown, genuine].map((headers) => helper.account(headers)))
    t.same(found.map(Boolean), [...unknown.map(() => false), true])
    t.equal(server.calls.length, 2)

    keys.shift()
    const old = await key.sign({ exp: now() + 3600 })
    t.ok(await helper.account(old))
    const later = Date.now() + 301_000
    t.capture(Date, 'now', () => later)
    t.equal(await helper.account(old), undefined)
  },
)

t.test('keys that cannot be had are an outage, which passes', async (t) => {
  const { key, server, helper } = await start(t)
  server.intercept = (call) => call.reply(200, '<html>')
  await t.rejects(helper.account(await key.sign()), { name: 'UnexpectedAnswer', message: /`url`/ })
  server.intercept = (call) => call.res.destroy()
  await t.rejects(helper.account(await key.sign()), { name: 'BffUnreachable' })
  server.reset()
  t.ok(await helper.account(await key.sign()))
})

t.test('Bff-Error is a refusal or an outage', async (t) => {
  const { helper } = await start(t)
  for (const name of ['AccountDenied', 'SessionEnded'])
    t.equal(await helper.account({ 'bff-error': name }), undefined)
  for (const name of [
    'StoreUnavailable',
    'Overloaded',
    'UpstreamFailure',
    'UpstreamTimeout',
    'InternalError',
  ])
    await t.rejects(helper.account({ 'bff-error': name }), { name })
})

t.test('misuse is named', async (t) => {
  for (const options of [
    undefined,
    {},
    { url: 'bff:3000' },
    { url: `${issuer}/auth` },
    { url: 'http://a:b@c.test' },
  ])
    t.throws(() => createServerClient(options), /`url` must be/)
  for (const prefix of ['auth', '//auth', '/a/..', '/a?b'])
    t.throws(() => createServerClient({ url: issuer, prefix }), /`prefix` must be/)
  const { helper } = await start(t)
  for (const wrong of [undefined, 'cookie', { request: new Request(issuer) }, { get() {} }])
    await t.rejects(helper.account(wrong), /takes a Request/)
})

t.test('a fetch of the keys that never settles holds up no other request', async (t) => {
  const { key, helper } = await start(t)
  const headers = await key.sign()
  const stuck = t.capture(globalThis, 'fetch', () => new Promise(() => {}))
  void helper.account(headers)
  await until(() => stuck.calls.length === 1)
  stuck.restore()
  t.equal((await helper.account(headers)).did, CLAIMS.sub)
})

t.test('an identity never passes 8,000 characters, and says when its scope is cut', async (t) => {
  const signed = new SignedIdentities(
    { publicUrl: issuer, cachedSessions: 10 },
    deriveSecrets(['s'.repeat(32)]),
    Date,
  )
  const server = await startServer((call) => call.reply(200, signed.document))
  t.teardown(server.close)
  const helper = createServerClient({ url: server.url })
  for (const count of [0, 50, 54, 55, 56, 57, 600]) {
    const long = Array.from(
      { length: count },
      (_, index) => `rpc:net.suite.m${index}?aud=${'é"'.repeat(20)}`,
    )
    const scope = ['atproto', ...long, 'blob:*/*'].join(' ')
    const token = signed.sign({
      id: `${count}`,
      session: 's',
      did: CLAIMS.sub,
      handle: 'a.test',
      pds: CLAIMS.pds,
      scope,
    })
    const account = await helper.account({ 'bff-identity': token })
    t.ok(token.length <= 8000)
    t.match(account.scope, /^atproto .*blob:\*\/\*$/)
    t.equal(account.partialScope, account.scope === scope ? undefined : true)
    if (count === 600)
      t.ok(account.partialScope && token.length > 7800, 'no more is left out than must be')
  }
})

t.test('with maxAge a profile is kept for each account, and a failure is not', async (t) => {
  const { key, server, helper } = await start(t)
  const [one, other] = await Promise.all(
    [{}, { sub: 'did:web:b.test' }].map(async (claims) => helper.account(await key.sign(claims))),
  )
  let reads = 0
  server.on('getRecord', (call) =>
    ++reads === 1 ? call.reply(502, {}) : call.reply(200, { value: { displayName: `${reads}` } }),
  )
  const nameOf = async (account, options) => (await account.profile(options)).displayName
  const kept = { maxAge: 60 }
  await t.rejects(one.profile(kept))
  t.same(
    [await nameOf(one, kept), await nameOf(one, kept), await nameOf(other, kept)],
    ['2', '2', '3'],
  )
  t.same([await nameOf(one), await nameOf(one, kept)], ['4', '4'])
  const later = Date.now() + 60_000
  t.capture(Date, 'now', () => later)
  t.equal(await nameOf(one, kept), '5')
  await t.rejects(one.profile({ maxAge: '60' }), /number of seconds/)
})
