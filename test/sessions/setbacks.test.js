// The limits on failing refreshes run from minutes to a week, so these use the session classes on a
// simulated clock.
import t from 'tap'
import { readConfig } from '../../dist/src/config/config.js'
import { buildCore } from '../../dist/src/core/core.js'
import { MemoryStore } from '../../dist/src/drivers/memory.js'
import { AccountGoneError } from '../../dist/src/identity/identities.js'
import { BffError } from '../../dist/src/lib/errors.js'
import { DAY, HOUR, MINUTE, SECOND } from '../../dist/src/lib/time.js'
import { generateDpopKey } from '../../dist/src/oauth/dpop.js'
import { failureOf } from '../../dist/src/oauth/form.js'
import { grantRef } from '../../dist/src/sessions/records.js'
import { RecentWrites } from '../../dist/src/store/recent-writes.js'
import { createClock } from '../support/clock.js'

const ACCOUNT = {
  did: `did:plc:${'a'.repeat(24)}`,
  handle: 'a.test',
  pds: 'https://pds.test',
  issuer: 'https://as.test',
}

/**
 * One session whose token has expired. Setting `world.reply`, `isGone` or `isHandleDown` makes
 * things fail.
 */
async function start() {
  const clock = createClock()
  const store = new MemoryStore(clock)
  const log = { info() {}, warn() {}, error() {} }
  const world = { requests: 0, wait: clock.advance }
  const servers = {
    discovery: {
      async issuerOf() {
        if (world.isPdsDown) throw new BffError('UnsupportedServer', 'no metadata')
        return ACCOUNT.issuer
      },
    },
    identities: {
      async byDid() {
        if (world.isGone) throw new AccountGoneError('AccountNotFound', 'gone')
        return { ...ACCOUNT, claimedHandle: ACCOUNT.handle }
      },
      async verifiedHandle({ claimedHandle }) {
        if (world.isHandleDown) throw new BffError('UpstreamFailure', 'refused')
        return claimedHandle
      },
    },
    oauth: {
      canSign: () => true,
      async refresh() {
        world.requests++
        const [status, body, headers = {}] = world.reply ?? []
        const text = typeof body === 'string' ? body : JSON.stringify(body)
        if (status) throw failureOf({ url: ACCOUNT.issuer, status, headers, text }, {})
        return {
          access_token: 'a',
          refresh_token: 'r',
          expires_in: 600,
          scope: 'atproto',
          sub: ACCOUNT.did,
        }
      },
    },
  }
  const recentWrites = new RecentWrites(clock)
  const { sessions, grants } = buildCore(readConfig({}), {
    clock,
    log,
    store,
    recentWrites,
    servers,
  })
  const tokens = { accessToken: 'a', refreshToken: 'r', refreshAt: 0, expiresAt: 0, version: 1 }
  const id = await sessions.signIn(
    { ...ACCOUNT, ...tokens, scope: 'atproto', dpopKey: generateDpopKey() },
    { userAgent: '' },
  )

  /** Gives the handle, or the reason or name of the refusal. */
  const asking = (ask) => async () => {
    const session = await sessions.open(id)
    return ask(session, sessions.account(session)).then(
      (grant) => grant.handle,
      (error) => error.reason ?? error.name,
    )
  }
  return Object.assign(world, {
    verify: asking((session, account) => grants.vouch(session, account)),
    call: asking(
      async (session, account) => (await grants.forCall(grantRef(session, account))).grant,
    ),
  })
}

t.test('ten minutes of refusals stop the yes, until a refresh succeeds', async (t) => {
  for (const reply of [
    [400, { error: 'InvalidRequest' }],
    [401, 'no'],
  ]) {
    const world = Object.assign(await start(), { reply })
    t.equal(await world.verify(), 'a.test')
    await world.wait(9 * MINUTE)
    t.same([await world.verify(), await world.call()], ['a.test', 'UpstreamFailure'])
    await world.wait(MINUTE)
    t.same([await world.verify(), await world.call()], ['refused', 'refused'])
    world.reply = undefined
    t.same([await world.call(), await world.verify()], ['a.test', 'a.test'])
  }
})

t.test('an outage, or a fault of our own, is vouched for through a week', async (t) => {
  for (const reply of [
    [503, { error: 'InvalidRequest' }],
    [400, '<html>A gateway</html>'],
    [400, { error: 'invalid_client' }],
    [400, { error: 'failed to get client: timeout' }],
    [401, { error: 'InvalidRequest', message: 'invalid dpop proof' }],
  ]) {
    const world = await start()
    // The week counts from the first failure, and not from the token's expiry.
    await world.wait(30 * DAY)
    world.reply = reply
    t.equal(await world.verify(), 'a.test')
    await world.wait(7 * DAY - MINUTE)
    t.equal(await world.verify(), 'a.test', JSON.stringify(reply))
    await world.wait(MINUTE)
    t.equal(await world.verify(), 'UpstreamFailure')
    world.reply = undefined
    await world.wait(MINUTE)
    t.equal(await world.verify(), 'a.test')
  }
})

t.test(
  'a DID that stays gone for an hour is refused, though its server issues tokens',
  async (t) => {
    const world = Object.assign(await start(), { isGone: true })
    t.equal(await world.verify(), 'a.test')
    await world.wait(HOUR - MINUTE)
    t.equal(await world.verify(), 'a.test')
    await world.wait(MINUTE)
    t.same([await world.verify(), await world.call()], ['refused', 'refused'])
    world.isGone = false
    await world.wait(MINUTE)
    t.equal(await world.verify(), 'a.test')
  },
)

t.test(
  'an issuer that no look-up confirms is vouched for through a week, though it refreshes',
  async (t) => {
    const world = Object.assign(await start(), { isPdsDown: true })
    t.equal(await world.verify(), 'a.test')
    await world.wait(7 * DAY - MINUTE)
    t.equal(await world.verify(), 'a.test')
    await world.wait(MINUTE)
    t.equal(await world.verify(), 'UpstreamFailure')
    world.isPdsDown = false
    await world.wait(MINUTE)
    t.equal(await world.verify(), 'a.test')
  },
)

t.test('callers that need no token rest between tries, for a minute at most', async (t) => {
  const world = Object.assign(await start(), { reply: [503, ''] })
  for (let seconds = 0; seconds < 600; seconds += 2)
    await world.verify().then(() => world.wait(2 * SECOND))
  t.ok(world.requests >= 10 && world.requests <= 16, `${world.requests} requests`)
})

t.test('Retry-After is honoured for five minutes at most', async (t) => {
  const world = Object.assign(await start(), { reply: [429, {}, { 'retry-after': '86400' }] })
  await world.call()
  world.reply = undefined
  await world.wait(5 * MINUTE - SECOND)
  t.same([await world.call(), world.requests], ['UpstreamFailure', 1])
  await world.wait(SECOND)
  t.equal(await world.call(), 'a.test')
})

t.test('a handle that cannot be checked for a day is invalid, until it can be', async (t) => {
  const world = Object.assign(await start(), { isHandleDown: true })
  t.equal(await world.verify(), 'a.test')
  await world.wait(DAY - HOUR)
  t.equal(await world.verify(), 'a.test')
  await world.wait(HOUR)
  t.equal(await world.verify(), 'handle.invalid')
  world.isHandleDown = false
  await world.wait(HOUR)
  t.equal(await world.verify(), 'a.test')
})
