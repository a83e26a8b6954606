import { readFileSync } from 'node:fs'
import t from 'tap'
import { generateClientKey } from '../../dist/src/config/client-keys.js'
import { MemoryStore } from '../../dist/src/drivers/memory.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { deriveSecrets } from '../../dist/src/lib/secrets.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { readIndex } from '../../dist/src/sessions/account-index.js'
import { migrate } from '../../dist/src/store/migrate.js'
import { sealedTables } from '../../dist/src/store/tables.js'
import { cli, production, startBff } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { startRedis } from '../support/redis.js'
import { sleep, times, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const { network, redis, bff, signedIn, another } = await fakeWorld(t)
const { REDIS_PREFIX: prefix, SECRETS, CLIENT_KEYS } = bff.settings

t.test('the format-1 fixture opens whole', async (t) => {
  const { settings, cookie, records, expected } = JSON.parse(
    readFileSync(new URL('fixtures/format-1.json', import.meta.url)),
  )
  for (const [key, value] of Object.entries(records)) {
    await (Array.isArray(value)
      ? redis.call('zadd', key, Date.now() + 600_000, ...value)
      : redis.call('set', key, value))
  }
  // No host is allowed, because the fixture's servers are long gone and their ports may be
  // anyone's.
  const offline = {
    ALLOW_PRIVATE_HOSTS: '',
    PLC_URL: 'https://plc.bff-suite.net',
    HANDLE_RESOLVER_URL: '',
    DEFAULT_SERVICE: '',
  }
  const [current] = await another(t, {
    ...settings,
    ...offline,
    REDIS_PREFIX: 'bff:',
    SESSION_IDLE_DAYS: '36500',
    SESSION_MAX_DAYS: '36500',
  })
  const { did, handle, pds, scope, dpopX, ...rest } = expected
  t.has((await new Browser(current).get('/session', { cookie })).json, { did, handle, pds, scope })

  const store = {
    get: (key) => redis.call('get', `bff:${key}`),
    members: (key) => redis.call('zrange', `bff:${key}`, 0, -1),
  }
  const [ref] = await readIndex(store, did)
  t.has(await sealedTables(store, deriveSecrets([settings.SECRETS]))('grant').get(ref.id), {
    ...rest,
    dpopKey: { x: dpopX },
  })
})

t.test('a wrong SECRETS or CLIENT_KEYS destroys nothing', async (t) => {
  const { browser } = await signedIn()
  const before = await redis.dump(`${prefix}*`)
  const wrongs = [
    [{ SECRETS: randomId() }, '401 AuthenticationRequired', ['/logout', '/session/refresh']],
    [{ SECRETS, CLIENT_KEYS: generateClientKey() }, '401 SessionEnded', ['/session/refresh']],
  ]
  for (const [settings, refusal, posts] of wrongs) {
    await bff.restart(settings)
    t.same(
      [outcome(await browser.get('/session')), outcome(await browser.whoAmI())],
      [refusal, refusal],
    )
    for (const path of posts) t.same((await browser.post(path)).setCookies, [])
  }
  t.same(await redis.dump(`${prefix}*`), before)

  const newest = randomId()
  await bff.restart({ SECRETS: `${newest},${SECRETS}`, CLIENT_KEYS })
  t.match(
    await browser.whoAmI(),
    { status: 200, setCookies: [/session=/] },
    'and one restart rotates a secret',
  )
  await bff.restart({ SECRETS: newest })
  t.equal(outcome(await browser.post('/session/refresh')), '200')
})

t.test('a damaged or swapped record is refused and logged, and affects no other', async (t) => {
  const { browser: bystander } = await signedIn()
  for (const kind of ['session', 'grant']) {
    const before = await redis.dump(`${prefix}${kind}:*`)
    const { account, browser } = await signedIn()
    const [key, value] = Object.entries(await redis.dump(`${prefix}${kind}:*`)).find(
      ([name]) => !before[name],
    )
    for (const damaged of ['x', value.slice(0, -9), Object.values(before).at(-1)]) {
      await redis.call('set', key, damaged, 'KEEPTTL')
      t.match(await browser.whoAmI(), { status: 401, setCookies: { length: 0 } }, kind)
      t.equal(await redis.call('get', key), damaged)
    }
    await until(() =>
      bff.logs().some((line) => line.level === 'error' && key === prefix + line.key),
    )
    t.equal(
      outcome(await (await browser.signIn(account)).whoAmI()),
      '200',
      'its browser can sign in again',
    )
  }
  t.equal(outcome(await bystander.whoAmI()), '200')
})

t.test(
  'when Redis forgets, an instance restores what it knows: a newer token, and a sign-out',
  async (t) => {
    const [{ browser: stayer }, { browser: leaver }] = [await signedIn(), await signedIn()]
    const [snapshot, stolen] = [await redis.dump(`${prefix}[gs]*`), leaver.copy()]
    const rollBack = () =>
      Promise.all(
        Object.entries(snapshot).map(([key, value]) => redis.call('set', key, value, 'EX', 600)),
      )
    await stayer.post('/session/refresh')
    await leaver.post('/logout')
    await rollBack()
    network.pds.on('', (call) => network.pds.reset() ?? network.challenge(call, 'invalid_token'))
    t.equal(outcome(await stayer.whoAmI()), '200', 'from its cache, with no sign of a failover')

    await rollBack()
    await redis.call('client', 'kill', 'type', 'normal')
    t.ok(
      await until(
        async () => outcome(await stolen.get('/session/verify')) === '401 AuthenticationRequired',
      ),
    )
    t.equal(outcome(await stayer.post('/session/refresh')), '200')
  },
)

t.test('migrations run once among several instances, and again after a crash', async (t) => {
  const [store, runs] = [new MemoryStore(systemClock), []]
  let crashes = 1
  const step = (name) => ({
    async up() {
      runs.push(name)
      await sleep(50)
      if (name === 2 && crashes-- > 0) throw new Error('crash')
    },
  })
  const steps = [step(1), step(2), step(3)]
  await t.rejects(migrate(store, steps, systemClock), /crash/)
  t.equal(await store.get('format'), '1')
  await store.swap('lease:migration', undefined, 'a process that died', 300)
  await times(4, () => migrate(store, steps, systemClock))
  t.same([runs, await store.get('format')], [[1, 2, 2, 3], '3'])
})

t.test('a newer format is refused by migrate and by serve', async (t) => {
  const settings = production(redis)
  t.match(await cli(['migrate'], settings), { code: 0, output: 'now in format 1' })
  await redis.call('set', `${settings.REDIS_PREFIX}format`, '99')
  await t.rejects(startBff(settings), /format "99".*upgrade/)
  t.match(await cli(['migrate'], settings), { code: 1, output: 'format "99"' })
})

t.test('a wrong password and a refused write leave no secret in the log', async (t) => {
  const guarded = await startRedis(['requirepass right-password'])
  t.teardown(guarded.stop)
  const [own] = await another(t, {
    REDIS_URL: `redis://app:user-password@127.0.0.1:${guarded.port}`,
  })
  t.match((await new Browser(own).get('/readyz')).json, {
    error: 'StoreUnavailable',
    message: 'WRONGPASS',
  })
  await guarded.call('acl', 'setuser', 'app', 'on', '>user-password', '~*', '+@all', '-@dangerous')
  await until(async () => outcome(await new Browser(own).get('/readyz')) === '200')
  const { browser } = await signedIn(own)
  t.equal(
    outcome(await browser.post('/session/refresh')),
    '200',
    'an account that is denied INFO can refresh',
  )
  await guarded.call('config', 'set', 'maxmemory', '1')
  network.reset()
  t.match((await browser.post('/session/refresh')).json, {
    error: 'StoreUnavailable',
    message: 'OOM',
  })
  t.same([network.refreshes(), outcome(await browser.whoAmI())], [[], '200'])
  await own.stop()
  t.notMatch(own.output(), /-password|access-|refresh-|[\w-]{100}/)
})

t.test(
  'a database number that Redis refuses is reported once, and database 0 is left alone',
  async (t) => {
    const lost = await startBff({ ...production(), REDIS_URL: `${redis.url}/99` })
    t.teardown(() => lost.stop())
    await sleep(1000)
    t.equal((await new Browser(lost).get('/readyz')).status, 503)
    t.same(await redis.call('keys', `${lost.settings.REDIS_PREFIX}*`), [])
    const errors = lost.logs().filter(({ level }) => level === 'error')
    t.same(
      errors.map(({ cause }) => cause),
      ['the database number is refused'],
    )
  },
)
