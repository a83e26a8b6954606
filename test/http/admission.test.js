// Every credential, at every route that needs a caller, in every state. Each cell has a session of
// its own, because the first call that meets a revocation ends the grant for all the others. That
// takes hundreds of sign-ins, so the servers are fakes. admission-faults.test.js has the real PDS.
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import Fastify from 'fastify'
import pLimit from 'p-limit'
import t from 'tap'
import { createApp } from '../../dist/src/app.js'
import { readConfig } from '../../dist/src/config/config.js'
import { notFound } from '../../dist/src/http/replies.js'
import plugin from '../../dist/src/index.js'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { createBackendClient } from '../../dist/src/server/server.js'
import { startApp } from '../forward/app.js'
import { LOOPBACK } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { randomDid } from '../support/fake-network.js'
import { rewriteRecords } from '../support/records.js'
import { freePort } from '../support/util.js'
import { fakeWorld } from '../support/world.js'
import { CREDENTIALS, GUARDED, OPEN, STATES, WIKI } from './doors.js'

const app = await startApp(t)
const FEATURES = {
  FORWARD_TO: app.url,
  REQUIRE_SIGN_IN: 'true',
  BACKGROUND_DAYS: '1',
  OIDC_CLIENTS: WIKI.id,
  ...WIKI.settings(),
  INTERNAL_KEYS: randomId(),
  NATIVE_REDIRECT_URIS: 'com.example.app:/signed-in',
  GITHUB_URL: 'http://localhost:9',
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
}
const { network, redis, another } = await fakeWorld(t)

t.test('the table has every route', async (t) => {
  const [found, servers] = [[], []]
  const watch = ({ fastify }) => {
    // The public listener is made first.
    const listener = servers.push(fastify) === 1 ? '' : 'internal '
    fastify.addHook('onRoute', ({ method, url, handler }) => {
      const methods = handler === notFound ? [] : [method].flat().filter((one) => one !== 'HEAD')
      found.push(...methods.map((one) => `${listener}${one} ${url}`))
    })
  }
  subscribe('fastify.initialization', watch)
  const settings = {
    ...LOOPBACK,
    ...FEATURES,
    INTERNAL_PORT: `${await freePort()}`,
    LOG_LEVEL: 'silent',
  }
  const server = await createApp(readConfig(settings))
  await server.ready()
  unsubscribe('fastify.initialization', watch)
  await server.close()
  const listed = GUARDED.filter((row) => !row.isTheApps).flatMap(({ isInternal, methods, url }) =>
    methods.map((method) => `${isInternal ? 'internal ' : ''}${method} ${url}`),
  )
  t.same(found.sort(), [...new Set([...listed, ...OPEN])].sort())
})

/** Signs a new account in, and gives the headers with which `credential` calls for it. */
async function sessionFor(bff, credential) {
  const account = network.createAccount()
  const browser = new Browser(bff)
  let own
  if (credential === 'token') {
    const verifier = randomId()
    const asked = { return_to: FEATURES.NATIVE_REDIRECT_URIS, code_challenge: sha256(verifier) }
    const code = new URL((await browser.trySignIn(account, asked)).location).searchParams.get(
      'code',
    )
    const { token } = (await browser.post('/session/token', { code, code_verifier: verifier })).json
    own = { authorization: `Bearer ${token}` }
  } else {
    own = { cookie: (await browser.signIn(account)).cookie }
  }
  const device = (await browser.get('/session/devices', own)).json.devices[0].id
  let headers = own
  if (credential === 'key')
    headers = { authorization: `Bearer ${FEATURES.INTERNAL_KEYS}`, 'bff-account': account.did }
  if (credential === 'identity')
    headers = { 'bff-identity': (await browser.get('/')).json.headers['bff-identity'] }
  const kept = await browser.send('POST', '/bff/oidc/authorize', {
    body: WIKI.request({ prompt: 'none' }),
  })
  return { did: account.did, resume: kept.location.replace(bff.url, ''), device, own, headers }
}

/** The instance starts again, so that it forgets the grants that it has cached. */
async function expireTokens(bff, more) {
  await rewriteRecords(redis, bff, 'grant', { refreshAt: 0, expiresAt: 0, ...more })
  await bff.restart()
}

const each = (items, work) => pLimit(8).map(items, work)
const backendOf = ({ settings }) =>
  createBackendClient({
    url: `http://127.0.0.1:${settings.INTERNAL_PORT}`,
    key: settings.INTERNAL_KEYS,
  })
const ENTER = {
  live() {},
  'signed out': (bff, sessions) =>
    each(sessions, ({ own }) => new Browser(bff).post('/logout', {}, own)),
  'ended elsewhere': (bff, sessions) => each(sessions, ({ did }) => backendOf(bff).signOut(did)),
  blocked: (bff, sessions) => each(sessions, ({ did }) => backendOf(bff).block(did)),
  revoked: (bff) => expireTokens(bff, { refreshToken: 'revoked' }),
  refused(bff, sessions) {
    for (const { did } of sessions) delete network.documents[did]
    network.issuer.on('/token', (call) => call.reply(500))
    return expireTokens(bff)
  },
  'locked out': (bff) => bff.restart({ ALLOWED_ACCOUNTS: randomDid() }),
  'store down': () => redis.stop(),
}

async function embed(t, { INTERNAL_PORT, ...settings }) {
  const host = Fastify()
  t.teardown(() => host.close())
  await host.register(plugin, { settings })
  host.get('/an-embedded-route', async (request, reply) => {
    return reply.code((await host.atproto.account(request, reply)) ? 200 : 401).send()
  })
  await host.listen({ host: '127.0.0.1', port: 0 })
  return host.server.address()
}

function expectedOf({ row, credential }, state) {
  if (!row.by.includes(credential))
    return row.strangers[state] ?? row.strangers.otherwise ?? row.strangers
  return state === 'live' ? (row.live[credential] ?? row.live) : row.states[state]
}

for (const state of STATES) {
  t.test(state, async (t) => {
    const [bff] = await another(t, { ...FEATURES, INTERNAL_PORT: await freePort() })
    t.teardown(network.reset)
    // A credential that a route does not take changes nothing there, so those cells can share a
    // session.
    const spare = await each(CREDENTIALS, (credential) => sessionFor(bff, credential))
    const wanted = GUARDED.flatMap((row) =>
      CREDENTIALS.flatMap((credential) =>
        row.methods.map((method) => ({ row, credential, method })),
      ),
    )
    const cells = await each(wanted, async (cell) => {
      const isTaken = cell.row.by.includes(cell.credential)
      const session = isTaken
        ? await sessionFor(bff, cell.credential)
        : spare[CREDENTIALS.indexOf(cell.credential)]
      return { ...cell, session }
    })
    await ENTER[state](bff, [...new Set(cells.map(({ session }) => session))])

    const embedder = await embed(t, bff.settings)
    await each(cells, async (cell) => {
      const { row, credential, method, session } = cell
      let { port } = row.isEmbedded ? embedder : bff
      if (row.isInternal) port = bff.settings.INTERNAL_PORT
      const caller = new Browser({ port })
      const reply = await caller.send(method, row.path(session), {
        headers: { ...session.headers, accept: row.accept },
        json: row.json?.(session),
      })
      const isToProduct = reply.location?.startsWith(WIKI.redirectUri)
      const seen = isToProduct
        ? (new URL(reply.location).searchParams.get('error') ?? 'code')
        : outcome(reply)
      t.equal(seen, expectedOf(cell, state), `${credential}: ${method} of ${row.route}`)
    })
  })
}
