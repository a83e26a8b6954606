import t from 'tap'
import { Doctor } from '../../dist/src/commands/doctor.js'
import { generateClientKey } from '../../dist/src/config/client-keys.js'
import { readConfig } from '../../dist/src/config/config.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { createNet } from '../../dist/src/net/net.js'
import { cli } from '../support/bff.js'
import { startRedis, tlsLines } from '../support/redis.js'
import { relay, startServer } from '../support/server.js'
import { freePort } from '../support/util.js'
import { realWorld } from '../support/world.js'

const { network, redis, bff, signedIn } = await realWorld(t)
const { handle, did } = await network.createAccount()
const { host } = new URL(bff.url)
const front = await startServer((call) => relay(call, bff.port), { tls: true })
t.teardown(front.close)
network.dns.a[host] = ['127.0.0.1']
t.beforeEach(() => front.reset())

/**
 * In this process, so that the public address can be moved off port 443. Gives each failure with
 * its mend.
 */
async function examine(changes = {}, { who = handle, skew = 0 } = {}) {
  const config = readConfig({
    ...bff.settings,
    ALLOW_PRIVATE_HOSTS: `localhost,${host}`,
    ...changes,
  })
  const net = createNet(config)
  const move = (url) =>
    config.privateHosts.includes(host) ? url.replace(bff.url, `${bff.url}:${front.port}`) : url
  const moved = { ...net, request: (url, options) => net.request(move(url), options) }
  const lines = []
  await new Doctor(config, moved, { ...systemClock, now: () => Date.now() + skew }, (line) =>
    lines.push(line),
  ).examine(who)
  await net.close()
  return { lines, failures: lines.filter((line) => line.startsWith('FAIL')).join('\n') }
}

t.test('the authorization server cannot reach us', async (t) => {
  const route = network.hosts.get(host)
  network.hosts.set(host, () => network.plc.port)
  t.match(
    (await examine()).failures,
    /^FAIL {2}A pushed.*invalid_client_metadata.*Let that server reach PUBLIC_URL/s,
  )
  network.hosts.set(host, route)
})

t.test('a sound deployment passes every step, down to a real PAR', async (t) => {
  t.match(await examine(), { failures: /^$/, lines: { length: 18 } })
  t.equal(network.pds.to('/oauth/par').at(-1).status, 201)
})

t.test('faults in the settings and on the machine', async (t) => {
  const cases = [
    [
      [{ REDIS_URL: `redis://127.0.0.1:${await freePort()}` }],
      /Redis answers.*ECONNREFUSED.*REDIS_URL/s,
    ],
    [[{ REDIS_URL: redis.url.replace('//', '//app:wrong@') }], /Redis answers.*WRONGPASS/s],
    [[{ REDIS_URL: `${redis.url}/99` }], /Redis answers.*database number is refused/s],
    [
      [{ CLIENT_KEYS: generateClientKey() }],
      /JWKS: it lacks key 1.*Restart.*invalid_client.*Check CLIENT_KEYS/s,
    ],
    [[{ SCOPE: 'atproto blob:*/*' }], /metadata: scope is.*invalid_scope.*Check SCOPE/s],
    [[{ PUBLIC_URL: 'https://typo.bff-suite.net' }], /metadata.*ENOTFOUND.*PUBLIC_URL is right/s],
    [[{ ALLOW_PRIVATE_HOSTS: 'localhost' }], /resolves to a private address.*a public address/s],
    [
      [{ ALLOWED_ACCOUNTS: 'did:web:other.bff-suite.net' }],
      /may sign in.*Add it to ALLOWED_ACCOUNTS/s,
    ],
    [[{}, { skew: 60_000 }], /clock: it is 6\d s ahead.*NTP.*invalid_client/s],
    [[{}, { who: 'nobody.test' }], /No account has the handle.*_atproto/s],
  ]
  for (const [given, expected] of cases) t.match((await examine(...given)).failures, expected)
})

t.test(
  'a Redis user that lacks a command fails, and a setting that is hidden is not called ok',
  async (t) => {
    const without = async (command) => {
      await redis.call(
        'acl',
        'setuser',
        'app',
        'reset',
        'on',
        '>secret',
        '~*',
        '+@all',
        `-${command}`,
      )
      return examine({ REDIS_URL: redis.url.replace('//', '//app:secret@') })
    }
    for (const command of [
      'EVAL',
      'DEL',
      'ZADD',
      'ZRANGEBYSCORE',
      'INFO',
      'GET',
      'PTTL',
      'SCAN',
      'WAIT',
    ])
      t.match(
        (await without(command)).failures,
        new RegExp(`^FAIL {2}Redis takes our commands: it refuses ${command}\\n`, 's'),
      )
    const { lines, failures } = await without('CONFIG')
    t.equal(failures, '')
    t.match(lines.join('\n'), /^\? +Redis keeps every write: this Redis does not show appendfsync/m)
  },
)

t.test('faults of the proxy in front', async (t) => {
  const cases = [
    [
      (call) => call.reply(301, '', { location: 'https://www.bff-suite.net/' }),
      /status 301.*no redirect/s,
    ],
    [(call) => call.reply(403, 'Are you human?'), /status 403.*bot wall/s],
    [
      (call) => call.reply(200, '<html>', { 'content-type': 'text/html' }),
      /text\/html.*Send \/oauth-client-metadata.json to this server/s,
    ],
  ]
  for (const [fault, expected] of cases) {
    front.intercept = fault
    t.match((await examine()).failures, expected)
  }
})

t.test('a proxy that sends us only the two documents', async (t) => {
  for (const status of [200, 404]) {
    front.intercept = (call, next) =>
      call.path.endsWith('.json') ? next() : call.reply(status, '<html>')
    t.match(
      (await examine()).failures,
      /other routes.*login.*callback.*logout.*session.*xrpc.*client.js.*Have the proxy/s,
    )
  }
  front.on('/callback', (call) => call.reply(404))
  t.match((await examine()).failures, 'something else answers /callback (status 404)\n')
})

t.test('under ROUTE_PREFIX, the moved routes are the ones that are tried and named', async (t) => {
  await bff.restart({ ROUTE_PREFIX: '/auth' })
  t.teardown(() => bff.restart({ ROUTE_PREFIX: '' }))
  const checkRoutes = async () =>
    (await examine()).lines.find((line) => line.includes('The other routes'))
  t.match(await checkRoutes(), /^ok/)
  front.on('/auth/callback', (call) => call.reply(404))
  t.match(
    await checkRoutes(),
    /answers \/auth\/callback \(status 404\).*send \/auth\/login, .* \/xrpc\/\*/s,
  )
})

t.test('a DID whose handle does not point back', async (t) => {
  t.equal((await examine({}, { who: did })).failures, '')
  network.pds.on('resolveHandle', (call) => call.reply(400, { error: 'InvalidRequest' }))
  t.match(
    (await examine({}, { who: did })).failures,
    /claims the handle.*points at no account.*_atproto/s,
  )
  network.pds.reset()
})

t.test('dead name servers, and an unusable temporary folder', async (t) => {
  const port = await freePort()
  for (const DNS_SERVERS of [`127.0.0.1:${port}`, `http://localhost:${port}/dns-query`])
    t.match(
      (await examine({ DNS_SERVERS })).failures,
      /^FAIL {2}DNS_SERVERS answers.*Correct DNS_SERVERS/s,
    )
  const result = await cli(['doctor'], { ...network.settings, TMPDIR: '/dev/null/folder' })
  t.match(result, { code: 1, output: /FAIL {2}Uploads.*ENOTDIR.*Set TMPDIR/s })
})

t.test('SECRETS that opens nothing fails, and a doubtful setting warns', async (t) => {
  await signedIn()
  t.match(
    (await examine({ SECRETS: 'x'.repeat(32) })).failures,
    /SECRETS opens.*none of the 2 tried.*Put the secret/s,
  )
  const { lines, failures } = await examine({ SESSION_IDLE_DAYS: '365' })
  t.equal(failures, '')
  t.match(lines[1], /^warn {2}SESSION_IDLE_DAYS is 365/)
})

t.test('the true cause of a Redis that cannot be used', async (t) => {
  const port = await freePort()
  const own = await startRedis([
    ...tlsLines(port),
    'bind 127.0.0.1 127.0.0.2',
    'user app on >secret ~other:* +@all',
  ])
  t.teardown(own.stop)
  const failuresAt = async (REDIS_URL) => (await examine({ REDIS_URL })).failures
  t.match(await failuresAt(`redis://localhost:${port}`), /expects TLS.*with rediss/s)
  t.match(await failuresAt(`rediss://localhost:${own.port}`), /does not speak TLS/)
  t.match(await failuresAt(`rediss://127.0.0.2:${port}`), /ALTNAME.*host name/s)
  t.match(await failuresAt(`redis+cluster://localhost:${own.port}`), /that it is a cluster/)
  t.match(
    await failuresAt(own.url.replace('//', '//app:secret@')),
    /may not use keys.*Add ~app1:\*/s,
  )
  for (const scheme of ['rediss', 'rediss+cluster']) {
    const settings = {
      ...network.settings,
      REDIS_URL: `${scheme}://localhost:${port}`,
      NODE_EXTRA_CA_CERTS: undefined,
    }
    t.match(await cli(['doctor'], settings), {
      code: 1,
      output: /SELF_SIGNED.*NODE_EXTRA_CA_CERTS/s,
    })
  }
  await own.call('config', 'set', 'maxmemory', '1')
  t.match(await failuresAt(own.url), /OOM.*Redis is full/s)
  await own.call('config', 'set', 'maxmemory', '0', 'min-replicas-to-write', '1')
  t.match(await failuresAt(own.url), /NOREPLICAS.*Bring its replicas back/s)
  await own.call('config', 'set', 'min-replicas-to-write', '0')
  await own.call('replicaof', '127.0.0.1', await freePort())
  t.match(await failuresAt(own.url), /READONLY.*at the primary/s)
})

t.test('the command exits 1 on a Redis that forgets, and 0 once that is mended', async (t) => {
  const settings = { ...network.settings, REDIS_URL: redis.url }
  await redis.call('config', 'set', 'appendfsync', 'everysec', 'maxmemory-policy', 'allkeys-lru')
  t.match(await cli(['doctor'], settings), {
    code: 1,
    output: /appendfsync is everysec.*allkeys-lru.*noeviction.*2 of the checks failed/s,
  })
  await redis.call('config', 'set', 'appendfsync', 'always', 'maxmemory-policy', 'noeviction')
  t.match(await cli(['doctor', handle], settings), {
    code: 0,
    output: 'ok    A pushed authorization request',
  })
})
