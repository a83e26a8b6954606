import t from 'tap'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { startProvider } from '../support/fake-provider.js'
import { rewriteRecords } from '../support/records.js'
import { times } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const DAY = 86_400_000
const FRONTEND = 'https://www.bff-suite.net'
const github = await startProvider(t, 'github')
const settings = {
  FRONTEND_ORIGINS: FRONTEND,
  GITHUB_URL: github.url,
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
}
const { network, redis, bff, signedIn } = await fakeWorld(t, { settings, onOwnNode: true })
t.beforeEach(() => network.reset())

const rewrite = (kind, change) => rewriteRecords(redis, bff, kind, change)

t.test('a fetch from another host renews the cookie only near its end', async (t) => {
  const { browser } = await signedIn()
  const afar = { origin: FRONTEND, 'sec-fetch-site': 'same-site', 'sec-fetch-mode': 'cors' }
  const renewals = async (headers) => (await browser.get('/session', headers)).setCookies.length
  await rewrite('session', { lastSeenAt: Date.now() - 2 * DAY })
  await redis.call('config', 'set', 'maxmemory', '1')
  const { setCookies, json } = await browser.get('/session', afar)
  await redis.call('config', 'set', 'maxmemory', '0')
  t.same([setCookies, await renewals(afar)], [[], 0])
  t.equal(json.did, network.lastAccount.did)
  t.same(
    [await renewals({ 'sec-fetch-site': 'same-origin' }), await renewals()],
    [1, 0],
    'our own host makes up for it',
  )
  for (const [age, expected] of [
    [300, 0],
    [315, 1],
  ]) {
    await rewrite('session', { lastSeenAt: Date.now() - 2 * DAY, sentAt: Date.now() - age * DAY })
    t.same([await renewals(afar), await renewals(afar)], [expected, 0], `${age} days old`)
  }
  await rewrite('session', { lastSeenAt: Date.now() - 2 * DAY, sentAt: undefined })
  const { SECRETS } = bff.settings
  await bff.restart({ SECRETS: `${'n'.repeat(32)},${SECRETS}` })
  t.same([await renewals(afar), await renewals(afar)], [1, 0], 'and after a change of secret')
  await redis.call('del', await redis.call('keys', '*:session:*'))
  await bff.restart({ SECRETS })
})

t.test(
  'a repeated linking callback shares its outcome, and a link works on a read-only Redis',
  async (t) => {
    const { browser } = await signedIn()
    const { json } = await browser.post(
      '/linked/github/login',
      { return_to: '/me' },
      { accept: 'application/json' },
    )
    const callback = await approve(json.url)
    t.equal(
      outcome(await browser.get(callback, { 'sec-purpose': 'prefetch' })),
      '400 InvalidRequest',
    )
    for (const { location } of await times(3, () => browser.get(callback)))
      t.equal(location, `${bff.url}/me`)
    t.equal(github.server.calls.filter(({ form }) => form?.code).length, 1)
    await rewrite('link', { lastUsedAt: Date.now() - 2 * DAY })
    await redis.call('config', 'set', 'min-replicas-to-write', '1')
    t.equal(outcome(await browser.get('/linked/github/api/thing')), '200')
    await redis.call('config', 'set', 'min-replicas-to-write', '0')
  },
)

t.test('a server that refuses a prompt', async (t) => {
  const account = network.createAccount()
  network.issuer.on('/oauth/par', (call, next) =>
    call.form.prompt ? call.reply(400, { error: 'invalid_request' }) : next(),
  )
  for (const prompt of ['create', 'select_account']) {
    t.equal(loginError(await new Browser(bff).trySignIn(account, { prompt })), null, prompt)
  }
  for (const prompt of ['login', 'consent', 'none']) {
    t.equal(
      outcome(await new Browser(bff).start(account.handle, { prompt })),
      '400 UnsupportedServer',
      prompt,
    )
  }
  network.issuer.on('/oauth/par', (call) => call.reply(400, { error: 'consent_required' }))
  t.equal(
    outcome(await new Browser(bff).start(account.handle, { prompt: 'none' })),
    '403 AccessDenied',
  )
  network.reset()
  network.metadata = { prompt_values_supported: ['login'] }
  // A sign-in starts on the metadata last seen, so this one only shows the instance the change.
  await new Browser(bff).start(account.handle)
  await new Browser(bff).signIn(account, { prompt: 'create' })
  t.notOk(
    network.issuer.to('/oauth/par').some(({ form }) => form.prompt),
    'one that is not listed is not sent',
  )
})

t.test('optional metadata may be missing, null or empty', async (t) => {
  for (const revocation_endpoint of [undefined, null, '']) {
    network.metadata = {
      revocation_endpoint,
      protected_resources: null,
      prompt_values_supported: null,
      require_request_uri_registration: null,
    }
    const { browser } = await signedIn()
    t.same(
      [outcome(await browser.whoAmI()), outcome(await browser.post('/logout'))],
      ['200', '204'],
    )
  }
})

t.test('a handle with an xn-- label that is not Punycode', async (t) => {
  const account = network.createAccount({ handle: 'xn--abc.bff-suite.net' })
  const browser = await new Browser(bff).signIn(account, { identifier: 'XN--abc.bff-suite.net' })
  t.equal((await browser.get('/session')).json.handle, account.handle)
})
