import { createHash } from 'node:crypto'
import t from 'tap'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { consent, startChromium } from '../support/chromium.js'
import { startServer } from '../support/server.js'
import { latch, sleep, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const settings = { NATIVE_REDIRECT_URIS: 'http://127.0.0.1/done,http://[::1]:80/done' }
const { network, redis, bff, second } = await realWorld(t, { settings, instances: 2 })
const alice = await network.createAccount()
const newPage = await startChromium(t, network)
const exchanges = () =>
  network.pds.to('/oauth/token').filter((call) => call.answer?.error !== 'use_dpop_nonce')
t.beforeEach(() => network.pds.reset())

/** Holds the code exchange until `release` is opened. */
function holdExchange() {
  const [reached, release] = [latch(), latch()]
  network.pds.on('/oauth/token', async (_call, next) => {
    reached.open()
    await release
    return next()
  })
  return { reached, release }
}

t.test(
  'a repeat on another instance waits for the exchange, and gets the cookie while it is current',
  async (t) => {
    const browser = await new Browser(bff).signIn(alice)
    const callback = await browser.authorize(alice, { return_to: '/inbox' })
    network.pds.reset()
    const { reached, release } = holdExchange()
    const lost = browser.copy().get(callback)
    await reached
    const repeat = browser.at(second).get(callback)
    await sleep(300)
    release.open()
    t.same(
      [(await lost).location, (await repeat).location],
      [`${bff.url}/inbox`, `${bff.url}/inbox`],
    )
    t.same([outcome(await browser.whoAmI()), exchanges().length], ['200', 1])
    const stranger = await new Browser(bff).get(callback)
    t.same([loginError(stranger), stranger.setCookies], ['LoginExpired', []])
    for (const key of await redis.call('keys', '*-outcome:*'))
      t.ok((await redis.call('pttl', key)) <= 60_000)

    const later = await browser.authorize(alice)
    await browser.get(later)
    t.same((await browser.get(callback)).setCookies, [], 'not after another sign-in')
    await browser.post('/logout')
    t.same((await browser.get(later)).setCookies, [], 'nor after a sign-out')
  },
)

t.test('a failure is shared too', async (t) => {
  const browser = new Browser(bff)
  const callback = await browser.authorize(alice, { return_to: '/p' }, 'reject')
  for (const at of [bff, second]) {
    t.equal((await browser.at(at).get(callback)).location, `${bff.url}/p?login_error=AccessDenied`)
  }
})

t.test(
  'a desktop app gets its code on any loopback port, and the same code after a reload',
  async (t) => {
    const verifier = 'v'.repeat(43)
    const code_challenge = createHash('sha256').update(verifier).digest('base64url')
    for (const return_to of ['http://127.0.0.1:51004/done', 'http://[::1]:61023/done']) {
      const browser = new Browser(bff)
      const callback = await browser.authorize(alice, { return_to, code_challenge })
      const [first, repeat] = [await browser.get(callback), await browser.at(second).get(callback)]
      t.same(
        [first.location.split('?')[0], repeat.location, repeat.setCookies],
        [return_to, first.location, []],
      )
      const code = new URL(repeat.location).searchParams.get('code')
      t.match(
        (await browser.post('/session/token', { code, code_verifier: verifier })).json.token,
        /^bff_/,
      )
    }
    const hosts = [
      '127.0.0.1:5/other',
      '127.0.0.1:99999/done',
      '127.0.0.1:5@x.test/done',
      'localhost:5/done',
    ]
    for (const host of hosts) {
      const reply = await new Browser(bff).start(alice.handle, {
        return_to: `http://${host}`,
        code_challenge,
      })
      t.equal(outcome(reply), '400 InvalidReturnTo', host)
    }
  },
)

t.test('a request made ahead of time neither starts a sign-in nor uses one up', async (t) => {
  const browser = new Browser(bff)
  const link = `/login?identifier=${alice.handle}`
  const prefetches = [
    { 'sec-purpose': 'prefetch;prerender' },
    { purpose: 'prefetch' },
    { 'x-moz': 'prefetch' },
  ]
  for (const headers of prefetches)
    t.equal(outcome(await browser.get(link, headers)), '400 InvalidRequest')
  const fetches = [{ 'sec-fetch-site': 'same-origin', 'sec-fetch-mode': 'cors' }, { rsc: '1' }]
  for (const headers of fetches) t.equal((await browser.get(link, headers)).status, 200)
  await browser.send('HEAD', link)
  t.same([network.pds.to('/oauth/par'), browser.cookies.size], [[], 0])
  const callback = await approve((await browser.get(link)).location, alice)
  for (const headers of prefetches)
    t.equal(outcome(await browser.get(callback, headers)), '400 InvalidRequest')
  t.same(exchanges(), [])
  t.equal((await browser.get(callback)).location, `${bff.url}/`)
})

t.test(
  'Chromium: a prefetched link starts only when followed, and a repeated callback signs in',
  async (t) => {
    const page = await newPage()
    const link = `/login?identifier=${alice.handle}&return_to=/session`
    // The page is ours but for its content, which the sign-in page's policy would not let prefetch.
    const front = await startServer((call) =>
      call.reply(200, '<!doctype html>', { 'content-type': 'text/html' }),
    )
    t.teardown(front.close)
    const host = new URL(bff.url).host
    const ours = network.hosts.get(host)
    network.hosts.set(host, () => front.port)
    await page.goto(bff.url)
    network.hosts.set(host, ours)
    const refusals = () => bff.logs().filter(({ cause }) => /ahead of time/.test(cause)).length
    const before = refusals()
    await page.setContent(`<link rel="prefetch" href="${link}"><a href="${link}">Sign in</a>`)
    await until(() => refusals() > before)
    await page.evaluate((address) => fetch(address), link)
    t.same(network.pds.to('/oauth/par'), [])

    const { reached, release } = holdExchange()
    const called = page.waitForRequest(/\/callback\?/)
    await page.getByRole('link').click()
    const consenting = consent(page, alice).catch(() => {})
    await reached
    const again = page.goto((await called).url())
    await sleep(600)
    release.open()
    await Promise.all([again, consenting])
    t.same([page.url(), exchanges().length], [`${bff.url}/session`, 1])
    t.match(await page.content(), alice.did)
  },
)

t.test('Chromium: every prompt, at a server that remembers nobody and then somebody', async (t) => {
  for (const prompt of ['select_account', 'login', 'consent', 'create', 'none']) {
    const page = await newPage()
    const visit = async () => {
      await page.context().clearCookies({ name: /^__Host-Http-session/ })
      await page.goto(
        `${bff.url}/login?identifier=${alice.handle}&prompt=${prompt}&return_to=/healthz`,
      )
      await page.getByRole('button', { name: 'Continue', exact: true }).click()
    }
    if (prompt === 'none') {
      await visit()
      await page.waitForURL(`${bff.url}/healthz?login_error=AccessDenied`)
      continue
    }
    for (const memory of ['nobody', 'somebody']) {
      await visit()
      // The screens differ by prompt and memory, so this takes whichever step is on offer.
      await until(async () => {
        if (page.url().startsWith(`${bff.url}/healthz`)) return true
        const [password, options] = [page.locator('input[name=password]'), { timeout: 2000 }]
        if ((await password.isVisible()) && (await page.getByRole('checkbox').isVisible())) {
          await page.getByRole('checkbox').check(options)
        }
        if (await password.isVisible()) {
          await password.fill(alice.password, options)
          await password.press('Enter', options)
          return password.waitFor({ state: 'hidden', timeout: 10_000 })
        }
        const name = new RegExp(`^(Authorize|Sign in|Back|Cancel sign.up)$|${alice.handle}`)
        await page.getByRole('button', { name }).last().click(options)
      })
      t.equal(page.url(), `${bff.url}/healthz`, `${prompt}, ${memory}`)
    }
    await page.context().close()
  }
})
