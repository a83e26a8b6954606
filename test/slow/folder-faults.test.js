// Sessions in the folder, against the real PDS: races, kills, a disk that takes no more, and the
// move to Redis.
import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync, statSync } from 'node:fs'
import t from 'tap'
import { loadLibrary } from '../../dist/src/drivers/sqlite/library.js'
import { cli, onFolder } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { freePort, latch, sleep, times, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const {
  network,
  redis,
  bff: a,
  second: b,
  signedIn,
} = await realWorld(t, { settings: onFolder(), instances: 2 })
const { DATA_DIR, REDIS_PREFIX } = a.settings
t.beforeEach(() => network.pds.reset())
const refresh = async (browser, at = a) => outcome(await browser.at(at).post('/session/refresh'))
const presented = () => network.refreshes().map((call) => call.form.refresh_token)

t.test('40 calls on an expired token, over two processes, cause one refresh', async (t) => {
  await network.setTokenLife(1000)
  const { browser } = await signedIn()
  await network.setTokenLife(3_600_000)
  await sleep(1100)
  network.pds.reset()
  const replies = await times(40, (index) => browser.at(index % 2 ? a : b).whoAmI())
  t.same([[...new Set(replies.map(outcome))], presented().length], [['200'], 1])
})

t.test('a sign-out in one process, during a refresh in the other, holds', async (t) => {
  const { account, browser } = await signedIn()
  const [rotated, release, stolen] = [latch(), latch(), browser.copy()]
  network.pds.on('/oauth/token', (call, next) => {
    call.beforeReply = () => call.status === 200 && (rotated.open() ?? release)
    return next()
  })
  const refreshing = refresh(stolen)
  await rotated
  t.equal(outcome(await browser.at(b).post('/logout')), '204')
  release.open()
  t.match([await refreshing, outcome(await stolen.whoAmI())], [/^401/, /^401/])
  await until(async () => (await network.grants(account.did)).length === 0)
})

t.test(
  'a process killed with the lease only delays the other, and killing both loses nothing',
  async (t) => {
    const { browser } = await signedIn()
    network.pds.on('/oauth/token', () => network.pds.reset() ?? a.stop('SIGKILL'))
    await t.rejects(refresh(browser))
    t.equal(await refresh(browser, b), '200')
    await b.stop('SIGKILL')
    await Promise.all([a.start(), b.start()])
    t.equal(await refresh(browser), '200')
    t.equal(new Set(presented()).size, 2)
  },
)

// A limit on the size of files fails a write as a full disk does, and needs no mount.
const limitFiles = (bytes) => execFileSync('prlimit', [`--pid=${a.pid()}`, `--fsize=${bytes}:`])

t.test('a disk that takes no more gives 503 and loses nothing', async (t) => {
  const [{ account, browser }, { browser: leaver }] = [await signedIn(), await signedIn()]
  t.teardown(() => limitFiles('unlimited'))
  network.pds.on('/oauth/token', (_call, next) => limitFiles(0) && next())
  t.equal(await refresh(browser), '503 StoreUnavailable', 'the new tokens cannot be stored yet')
  network.pds.reset()
  t.same(
    [await refresh(leaver), presented()],
    ['503 StoreUnavailable', []],
    'no further token is spent',
  )
  t.equal(outcome(await new Browser(a).start(account.handle)), '503 StoreUnavailable')
  t.match(await leaver.post('/logout'), { status: 503, setCookies: { length: 0 } })
  t.equal(outcome(await leaver.whoAmI()), '200')
  t.match(a.output(), /"error".*its disk is full/)
  limitFiles('unlimited')
  await until(async () => (await refresh(browser)) === '200')
})

t.test('when no file can grow, refreshes and sign-outs use the room that was kept', async (t) => {
  const leavers = []
  for (let count = 0; count < 3; count++) leavers.push((await signedIn()).browser)
  // After a clean stop the log is gone, so it has no space but what is kept on purpose.
  await Promise.all([a.stop(), b.stop()])
  await a.start()
  const sizes = () => ['db', 'db-wal'].map((end) => statSync(`${DATA_DIR}/store.${end}`).size)
  await until(() => sizes().every((size) => size > 2 * 2 ** 20))
  t.equal(await refresh(leavers[0]), '200')
  const before = sizes()
  t.teardown(() => limitFiles('unlimited'))
  limitFiles(Math.max(...before))
  // These write more than the log holds, so it has to start afresh.
  for (let count = 0; count < 60; count++) t.equal(await refresh(leavers[0]), '200')
  for (const leaver of leavers) {
    const stolen = leaver.copy()
    t.equal(outcome(await leaver.post('/logout')), '204')
    t.match(outcome(await stolen.whoAmI()), /^401/)
  }
  t.same(sizes(), before)
  await b.start()
})

t.test('the thread that serves calls leaves the writing to another', async (t) => {
  const { browser } = await signedIn()
  const written = (path) => Number(/^wchar: (\d+)/m.exec(readFileSync(`${path}/io`, 'utf8'))[1])
  const [whole, main] = [`/proc/${a.pid()}`, `/proc/${a.pid()}/task/${a.pid()}`]
  const before = { whole: written(whole), main: written(main) }
  for (let count = 0; count < 10; count++) await refresh(browser)
  t.ok(written(main) - before.main < (written(whole) - before.whole) / 4)
})

t.test('move-store signs nobody out', async (t) => {
  const { account, browser } = await signedIn()
  const other = await new Browser(a).signIn(account)
  const move = (more) => cli(['move-store'], { ...a.settings, REDIS_URL: redis.url, ...more })
  const marks = () => ['moving', 'moved'].filter((name) => existsSync(`${DATA_DIR}/${name}`))
  await a.stop()
  t.match(await move(), { code: 1, output: 'stop it first' })
  await b.stop('SIGKILL')

  t.match(await move({ REDIS_URL: `redis://127.0.0.1:${await freePort()}` }), {
    code: 1,
    output: 'ECONNREFUSED',
  })
  await redis.call('set', 'taken:session:x', 'of another deployment')
  t.match(await move({ REDIS_PREFIX: 'taken:' }), { code: 1, output: 'already holds other data' })
  t.same([marks(), await redis.call('keys', '*')], [[], ['taken:session:x']])

  // Redis takes the records, and then refuses the sets.
  await redis.call('acl', 'setuser', 'default', '-zadd')
  t.match(await move(), { code: 1, output: 'run move-store again' })
  t.same(marks(), ['moving'])
  await t.rejects(a.start(), /not finished/)
  await t.rejects(a.start({ REDIS_URL: redis.url }), /not finished/)
  await redis.call('acl', 'setuser', 'default', '+zadd')
  t.match(await move(), { code: 0, output: /Moved \d+ records/ })
  t.same(marks(), ['moved'])

  const rows = (sql) => new (loadLibrary().DatabaseSync)(`${DATA_DIR}/store.db`).prepare(sql).all()
  const isNear = (time, expires) => Math.abs(time - expires) < 30_000
  for (const { key, value, expires } of rows("SELECT * FROM records WHERE key GLOB '[gs]*'")) {
    t.equal(await redis.call('get', REDIS_PREFIX + key), value)
    t.ok(isNear(Date.now() + (await redis.call('pttl', REDIS_PREFIX + key)), expires))
  }
  for (const { key, member, expires } of rows('SELECT * FROM members')) {
    t.ok(isNear(await redis.call('zscore', REDIS_PREFIX + key, member), expires))
  }

  await Promise.all([a.start(), t.rejects(b.start(), /have moved to Redis.*set REDIS_URL/)])
  t.same([await refresh(browser), await refresh(other)], ['200', '200'])
  t.equal(outcome(await browser.post('/logout', { everywhere: true })), '204')
  t.match(await move(), { code: 0, output: 'nothing was copied' })
  t.equal((await other.get('/session')).json.reason, 'ended_elsewhere')
})
