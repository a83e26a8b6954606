// Counts the longest chain of upstream requests behind each step, with no timing.
import { once } from 'node:events'
import { createServer } from 'node:http'
import t from 'tap'
import { createNet } from '../../dist/src/net/net.js'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { didDocument, startFakeNetwork } from '../support/fake-network.js'
import { rewriteRecords } from '../support/records.js'
import { latch, sleep, until } from '../support/util.js'
import { fakeWorld, realWorld } from '../support/world.js'

const NAMES = {
  handle: /resolveHandle/,
  did: /^\/did/,
  resource: /protected-resource/,
  metadata: /authorization-server/,
  par: /par$/,
  token: /token$/,
  call: /getSession/,
}
const LOOK_UPS = 'did handle resource'

/**
 * Runs `step`, and gives its result with the requests that were made, in waves. No request is
 * answered until all of its wave have come, so a step that made one of them wait for another would
 * never finish.
 */
async function inWaves(servers, expected, step) {
  const waves = [[]]
  let gate = latch()
  for (const server of servers) {
    server.intercept = (call, next) => {
      const held = gate
      waves.at(-1).push(Object.keys(NAMES).find((name) => NAMES[name].test(call.path)) ?? call.path)
      if (waves.at(-1).length >= (expected[waves.length - 1]?.split(' ').length ?? 1)) {
        waves.push([])
        gate = latch()
        held.open()
      }
      return held.then(next)
    }
  }
  const result = await step()
  for (const server of servers) server.reset()
  return { result, waves: waves.map((wave) => wave.sort().join(' ')).filter(Boolean) }
}

function counter(t, servers) {
  return async (name, expected, step) => {
    const { result, waves } = await inWaves(servers, expected, step)
    t.same(
      waves,
      expected.map((wave) => wave.split(' ').sort().join(' ')),
      `${name}: ${expected.length}`,
    )
    return result
  }
}

t.jobs = 3

t.test('at the real PDS', async (t) => {
  const { network, redis, bff } = await realWorld(t)
  const count = counter(t, [network.pds, network.plc])
  const [account, browser] = [await network.createAccount(), new Browser(bff)]
  const start = () => browser.start(account.handle)
  const finish =
    (callback, who = browser) =>
    async () =>
      t.notOk(loginError(await who.get(callback)))
  const call = async () => t.equal(outcome(await browser.whoAmI()), '200')

  await count(
    'a start on a new instance',
    ['handle', 'did', 'resource', 'metadata', 'par', 'par'],
    start,
  )
  const started = await count(
    'a start at a known server',
    ['handle', 'did', 'par resource metadata'],
    start,
  )
  await network.setTokenLife(1000)
  await count(
    'the callback',
    [`token metadata ${LOOK_UPS}`],
    finish(await approve(started.json.url, account)),
  )
  await network.setTokenLife(3_600_000)
  await sleep(1100)
  await count('a call with an expired token', [`token ${LOOK_UPS}`, 'call'], call)

  const slow = new Browser(bff)
  const slowCallback = await slow.authorize(account)
  await rewriteRecords(redis, bff, 'grant', { refreshAt: 0, expiresAt: 0 })
  await bff.restart()
  await count('the same on a new instance', [`metadata ${LOOK_UPS}`, 'par', 'token', 'call'], call)

  await rewriteRecords(redis, bff, 'attempt', { startedAt: Date.now() - 300_000 })
  await bff.restart()
  await count(
    'a callback five minutes later, on a new instance',
    [`par metadata ${LOOK_UPS}`, 'token'],
    finish(slowCallback, slow),
  )
})

t.test('behind an entryway, and when something has changed', async (t) => {
  const { network, bff, signedIn } = await fakeWorld(t)
  const { issuer, pds, directory } = network
  network.tokenLife = 1
  const { account, browser } = await signedIn()
  await sleep(1100)
  const call = async () => t.equal(outcome(await browser.whoAmI()), '200')
  const count = counter(t, [issuer, pds, directory])
  // The first `call` only draws the nonce. It is answered first here, as it would be by a server
  // that is no slower.
  const tokenReply = latch()
  issuer.on('/oauth/token', (_call, next) => tokenReply.then(next))
  const calling = call()
  await until(() => pds.to('getSession')[0]?.answer)
  await browser.get('/healthz')
  tokenReply.open()
  await calling
  t.same(
    pds.to('getSession').map(({ answer }) => answer.error),
    ['use_dpop_nonce', undefined],
  )
  network.reset()

  await browser.post('/logout')
  const atServer = await count(
    'a start at the default service',
    ['resource', 'metadata', 'par'],
    () => browser.start(undefined, { service: 'default' }),
  )
  const callback = await approve(atServer.json.url, account)
  await count('its callback', ['token metadata', 'did', 'resource handle'], () =>
    browser.get(callback),
  )

  network.metadata = { authorization_endpoint: `${issuer.url}/moved` }
  t.match(
    (await browser.start(account.handle)).json.url,
    '/moved?',
    'changed metadata is used at once',
  )
  network.reset()

  const other = await startFakeNetwork()
  t.teardown(other.close)
  const changes = {
    IssuerMismatch: ({ did, handle }) =>
      Object.assign(network.documents, { [did]: didDocument(did, handle, other.pds.url) }),
    AccountNotFound: ({ did }) => delete network.documents[did],
    UnsupportedServer: () =>
      Object.assign(network, { metadata: { protected_resources: [other.pds.url] } }),
  }
  for (const [expected, change] of Object.entries(changes)) {
    const [person, theirs] = [network.createAccount(), new Browser(bff)]
    const address = await theirs.authorize(person)
    change(person)
    t.equal(
      loginError(await theirs.get(address)),
      expected,
      'a change during the consent screen is noticed',
    )
    t.equal((await theirs.get('/session')).status, 401)
    await until(() => network.state().grants.find(({ sub }) => sub === person.did).isOver)
  }
})

t.test(
  'a connection outlasts a pause of 12 s, and after a reset only a read is repeated',
  async (t) => {
    const seen = { connections: 0, cut: [] }
    const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
      if (request.url === '/') return response.end()
      seen.cut.push(request.method)
      response.destroy()
    }).on('connection', () => seen.connections++)
    await once(server.listen(0, '127.0.0.1'), 'listening')
    const net = createNet({ dnsServers: [], privateHosts: ['127.0.0.1'] })
    t.teardown(() => Promise.all([net.close(), server.close()]))
    const url = `http://127.0.0.1:${server.address().port}/`
    t.notOk((await net.request(url)).headers['keep-alive'])
    await sleep(12_000)
    await net.request(url)
    t.equal(seen.connections, 1)
    for (const method of ['GET', 'POST']) await t.rejects(net.request(`${url}cut`, { method }))
    t.same(seen.cut, ['GET', 'GET', 'POST'])
  },
)
