import t from 'tap'
import { createBackendClient, createServerClient } from '../../dist/src/server/server.js'
import { signIn, startNetwork, startStub } from '../../dist/src/testing/index.js'
import { NAVIGATION, send } from '../../dist/src/testing/send.js'
import { startBff } from '../support/bff.js'
import { Browser } from '../support/browser.js'
import { startServer } from '../support/server.js'
import { freePort, ROOT, times } from '../support/util.js'

// The kit looks for the PDS in the working directory.
process.chdir(`${ROOT}test/network`)
const network = await startNetwork()
const key = 'k'.repeat(32)
const INTERNAL_PORT = await freePort()
const prefix = '/auth'
const bff = await startBff({
  ...network.settings,
  ROUTE_PREFIX: prefix,
  SCOPE: 'atproto',
  OPTIONAL_SCOPE: 'repo:com.example.note',
  BACKGROUND_DAYS: '90',
  FORWARD_TO: `http://127.0.0.1:${await freePort()}`,
  RATE_LIMIT_LOGIN: '0',
  INTERNAL_PORT,
  INTERNAL_KEYS: key,
})
const stub = await startStub()
t.teardown(() => Promise.all([bff.stop(), network.close(), stub.close()]))
const helper = createServerClient({ url: bff.url, prefix })
const WHO = '/xrpc/com.atproto.server.getSession'

t.test('signIn makes an account when it must, also for several callers at once', async (t) => {
  const carols = await times(3, () => signIn(bff.url, { prefix, name: 'carol' }))
  const others = await times(2, () => signIn(bff.url.replace('127.0.0.1', 'localhost'), { prefix }))
  t.equal(new Set([...carols, ...others].map(({ did }) => did)).size, 3)
  t.has(await helper.account({ cookie: carols[2].cookie }), {
    did: carols[0].did,
    handle: 'carol.test',
    pds: carols[0].pds,
  })
  t.equal(carols[0].pds, network.settings.DEFAULT_SERVICE)
  t.has(others[0].cookies[0], { domain: '127.0.0.1', path: '/' })
})

t.test('the PDS checks the scope, and a revocation ends the session', async (t) => {
  async function write({ did, cookie }) {
    const body = JSON.stringify({ repo: did, collection: 'com.example.note', record: {} })
    const init = { method: 'POST', body, headers: { cookie, 'content-type': 'application/json' } }
    return (await fetch(`${bff.url}/xrpc/com.atproto.repo.createRecord`, init)).status
  }
  t.equal(await write(await signIn(bff.url, { prefix })), 403)
  const writer = await signIn(bff.url, { prefix, scope: 'repo:com.example.note' })
  t.equal(await write(writer), 200)
  await network.revoke(writer.did)
  t.equal(await write(writer), 401)
})

t.test('the stub answers a backend as the real server does', async (t) => {
  async function story(backend, did) {
    const seen = []
    const lookAfter = [undefined, 'signOut', 'block', 'erase', 'unblock']
    for (const change of lookAfter) {
      if (change) await backend[change](did)
      const { background, ...status } = await backend.status(did)
      seen.push(change, status, background && Object.keys(background), background?.reason)
      for (const options of [{}, { background: true }]) {
        const response = await backend.account(did, options).fetch(WHO)
        const { error, reason } = await response.json()
        seen.push([response.status, response.headers.get('bff-error'), error, reason])
      }
    }
    return seen
  }
  const real = createBackendClient({ url: `http://127.0.0.1:${INTERNAL_PORT}`, key })
  const stubbed = createBackendClient({ url: stub.url, key })
  for (const background of [true, false]) {
    const { did, handle } = await signIn(bff.url, { prefix, background })
    await stub.signIn({ did, handle, background, fetch: () => Response.json({}) })
    t.equal((await real.status(did)).background?.status, background ? 'active' : undefined)
    t.same(await story(stubbed, did), await story(real, did))
  }
})

t.test('the real server refuses the stub’s identities', async (t) => {
  const { headers } = await stub.signIn()
  t.equal(await helper.account(headers), undefined)
  t.equal((await fetch(bff.url + WHO, { headers })).status, 401)
})

t.test('the PDS marks no cookie Secure, which WebKit would drop', async (t) => {
  const { json } = await new Browser(bff).post(
    `${prefix}/login`,
    { service: 'default' },
    { accept: 'application/json' },
  )
  const { origin, pathname, search } = new URL(json.url)
  const headers = { ...NAVIGATION, 'sec-fetch-site': 'cross-site' }
  const { setCookies } = await send(new Map(), origin, pathname + search, { headers })
  t.match(setCookies.join('\n'), /^csrf-token=/m)
  t.notMatch(setCookies.join('\n'), /; *secure/i)
})

t.test('signIn says what is wrong', async (t) => {
  await t.rejects(signIn('http://app.invalid'), /takes a server on loopback/)
  await t.rejects(signIn(bff.url, { name: 'carol.test' }), /`name` must be/)
  await t.rejects(signIn(bff.url), /Is `prefix` the server's/)
  await t.rejects(signIn(`http://127.0.0.1:${await freePort()}`), /offline` running there/)
  const online = await startServer((call) => call.reply(200, { url: 'https://pds.invalid/' }))
  t.teardown(online.close)
  await t.rejects(signIn(online.url), /pds.invalid, which is not on loopback/)
})
