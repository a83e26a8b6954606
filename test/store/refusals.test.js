// What people and operators get from a Redis that is full, read-only or restricted, or from the
// wrong SECRETS.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { cli } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { freePort, ROOT, sleep, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const KEY = 'k'.repeat(32)
const internal = async () => ({ INTERNAL_PORT: await freePort(), INTERNAL_KEYS: KEY })
const { network, redis, bff, another, signedIn } = await realWorld(t, {
  settings: await internal(),
})
const sessionsOf = (at, did, method) =>
  fetch(`http://127.0.0.1:${at.settings.INTERNAL_PORT}/accounts/${did}/sessions`, {
    method,
    headers: { authorization: `Bearer ${KEY}` },
  })

t.test('every way of ending a session works while Redis is full', async (t) => {
  const { account, browser } = await signedIn()
  const [second, third] = [
    await new Browser(bff).signIn(account),
    await new Browser(bff).signIn(account),
  ]
  const other = await signedIn()
  await third.signIn(other.account, { add: 'true' })
  await redis.call('config', 'set', 'maxmemory', '1')
  t.teardown(() => redis.call('config', 'set', 'maxmemory', '0'))

  t.equal(outcome(await third.post('/logout', { did: account.did })), '204')
  t.equal((await third.get('/session')).json.accounts.length, 1)
  t.equal(outcome(await browser.post('/logout', { everywhere: true })), '204')
  t.equal((await second.get('/session')).json.reason, 'ended_elsewhere')
  t.equal((await sessionsOf(bff, other.account.did, 'DELETE')).status, 204)
  t.equal((await other.browser.get('/session')).json.reason, 'ended_elsewhere')
  t.same(await redis.call('keys', '*grant:*'), [])
  for (const key of await redis.call('keys', '*session:*'))
    t.ok((await redis.call('pttl', key)) > 0)
})

t.test('Redis turns read-only during a refresh, and other calls go on', async (t) => {
  const [one, other] = [await signedIn(), await signedIn()]
  const nowhere = await freePort()
  network.pds.on('/oauth/token', async (_call, next) => {
    await redis.call('replicaof', '127.0.0.1', nowhere)
    return next()
  })
  t.equal(outcome(await one.browser.post('/session/refresh')), '503 StoreUnavailable')
  network.pds.reset()
  const outcomes = new Set()
  for (let turn = 0; turn < 20; turn++, await sleep(40))
    outcomes.add(outcome(await other.browser.whoAmI()))
  t.same([...outcomes], ['200'])
  await redis.call('replicaof', 'no', 'one')
  await until(async () => outcome(await one.browser.post('/session/refresh')) === '200')
  t.equal(outcome(await one.browser.whoAmI()), '200')
})

t.test('a session past its limit is refused as expired while Redis takes no writes', async (t) => {
  const [own] = await another(t, { SESSION_MAX_DAYS: '0.00001' })
  const { browser } = await signedIn(own)
  await redis.call('config', 'set', 'min-replicas-to-write', '1')
  t.teardown(() => redis.call('config', 'set', 'min-replicas-to-write', '0'))
  await sleep(900)
  t.match((await browser.get('/session')).json, { error: 'SessionEnded', reason: 'expired' })
})

t.test('the ACL in the docs is enough', async (t) => {
  const [line] = /^ACL SETUSER .*$/m.exec(readFileSync(`${ROOT}docs/storage.md`, 'utf8'))
  await redis.call(...line.split(' '))
  const settings = {
    REDIS_URL: `${redis.url.replace('//', '//bff:password@')}/2`,
    REDIS_PREFIX: 'bff:',
  }
  const [own] = await another(t, settings)
  const { browser } = await signedIn(own)
  t.equal(outcome(await browser.post('/session/refresh')), '200')
  const forCommands = { ...network.settings, ...settings, SECRETS: own.settings.SECRETS }
  for (const command of [['doctor'], ['keys', '--reseal'], ['migrate']])
    t.match(await cli(command, forCommands), { code: 0 })
  t.equal(outcome(await browser.post('/logout', { everywhere: true })), '204')
  t.same(
    own.logs().filter(({ level }) => level !== 'info'),
    [],
  )
})

t.test(
  'the wrong SECRETS draws a warning at start, and the internal DELETE says that it failed',
  async (t) => {
    const { account, browser } = await signedIn()
    const [wrong] = await another(t, {
      REDIS_PREFIX: bff.settings.REDIS_PREFIX,
      ...(await internal()),
    })
    await until(() => /SECRETS does not open (\d+) of \1 stored/.test(wrong.output()))
    t.same(await (await sessionsOf(wrong, account.did, 'GET')).json(), {
      sessions: [],
      unreadable: 1,
    })
    const reply = await sessionsOf(wrong, account.did, 'DELETE')
    t.match([reply.status, await reply.json()], [503, { message: 'SECRETS does not open' }])
    t.equal(outcome(await browser.whoAmI()), '200')
  },
)

t.test(
  'a scope that the real server drops is named at start, and again at the sign-in',
  async (t) => {
    const [own] = await another(t, {
      SCOPE: 'atproto blob:image repo:app.bsky.feed.post?action=delete&action=create',
    })
    await signedIn(own)
    t.match(own.output(), /SCOPE holds \\"blob:image/)
    t.same((await until(() => own.logs().find(({ missing }) => missing))).missing, ['blob:image'])
  },
)
