// The sign-in page, in Chromium. The fake authorization server approves with no screen, so a
// sign-in ends at once.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { checkAccessible } from '../support/axe.js'
import { Browser, outcome } from '../support/browser.js'
import { pageWith, startChromium } from '../support/chromium.js'
import { startServer } from '../support/server.js'
import { ROOT, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const [APP, SIBLING] = ['net.bff-suite.app:/signed-in', 'https://www.bff-suite.net']
const settings = {
  CLIENT_NAME: 'Notes',
  TOS_URL: `${SIBLING}/terms`,
  POLICY_URL: `${SIBLING}/privacy`,
  NATIVE_REDIRECT_URIS: APP,
  FRONTEND_ORIGINS: SIBLING,
}
const { network, redis, bff, another, signedIn } = await fakeWorld(t, { settings })
const newPage = await startChromium(t, network)
const NO_SCRIPT = { javaScriptEnabled: false }
const JARGON =
  /\b(PDS|DID|OAuth|PAR|DPoP|scope|token|issuer|Redis|JSON|prompt|identifier|querystring)\b|\w_\w|did:/
const pushed = () => network.issuer.to('/oauth/par').at(-1)?.form
const words = (page) => page.locator('main').innerText()
const buttons = (page) => page.getByRole('button').allTextContents()
const field = (page) => page.getByLabel('Your handle or email address')
const wayBack = (page) =>
  page.getByRole('link', { name: 'Back to' }).evaluateAll((all) => all.map(({ href }) => href))
const press = (page, name) =>
  Promise.all([page.waitForEvent('load'), page.getByRole('button', { name }).click()])
t.beforeEach(() => network.reset())

async function open(t, address, browser = new Browser(bff), options = undefined) {
  const page = await pageWith(newPage, browser, options)
  t.teardown(() => page.context().close())
  await page.goto(browser.bff.url + address)
  return page
}

/** The handles that the page's browser is signed in as. It leaves the page. */
async function held(page, prefix = '') {
  const response = await page.goto(new URL(`${prefix}/session`, page.url()).href)
  return (await response.json()).accounts.map(({ handle }) => handle)
}

async function submit(page, text) {
  await field(page).fill(text)
  await Promise.all([page.waitForEvent('load'), field(page).press('Enter')])
}

t.test('it explains itself, and each button works with no script', async (t) => {
  const host = new URL(bff.settings.DEFAULT_SERVICE).host
  const page = await open(t, '/login?return_to=/healthz', undefined, NO_SCRIPT)
  t.same(await buttons(page), ['Continue', `Sign in with ${host}`, 'Create an account'])
  t.match(
    await words(page),
    /A handle is your full username.*email address works.*password goes only to your own/s,
  )
  t.notMatch(await words(page), /signed in|Bluesky/)
  const { handle } = network.createAccount()
  await submit(page, handle)
  t.same([page.url(), await held(page)], [`${bff.url}/healthz`, [handle]])

  // A link to sign up shows this page to someone who is signed in. Only one button may then sign
  // up.
  for (const [name, query, prompt] of [
    ['Create an account', 'prompt=login', 'create'],
    ['Sign in with', 'prompt=login', 'login'],
    ['Sign in with', 'prompt=create', undefined],
  ]) {
    await page.goto(`${bff.url}/login?return_to=/healthz&${query}`)
    await press(page, name)
    t.same(
      [page.url(), pushed().prompt, pushed().login_hint],
      [`${bff.url}/healthz`, prompt, undefined],
      name,
    )
  }
})

t.test(
  'with Bluesky as the default service, it is named, and a bare name gets an offer',
  async (t) => {
    // The test network's DNS knows no bsky.social, and nothing here starts at the default service.
    const [own] = await another(t, {
      DEFAULT_SERVICE: 'https://bsky.social',
      ROUTE_PREFIX: '/auth',
    })
    const { handle } = network.createAccount({ handle: 'alice.bsky.social' })
    const page = await open(t, '/auth/login?return_to=/healthz', new Browser(own))
    await checkAccessible(t, page, 'empty')
    for (const typed of ['alice', ' @Alice. ']) {
      await submit(page, typed)
      t.same(await buttons(page), [
        'Use alice.bsky.social',
        'Continue',
        'Sign in with Bluesky',
        'Create an account',
      ])
    }
    await checkAccessible(t, page, 'offer')
    await submit(page, 'alice')
    t.equal(pushed(), undefined, 'neither the name nor a second Enter signs in')
    for (const typed of ['alice smith', '-alice', 'a'.repeat(64), 'nobody.bff-suite.net']) {
      await submit(page, typed)
      t.equal((await buttons(page))[0], 'Continue', typed)
    }
    await submit(page, 'alice')
    await press(page, 'Use alice.bsky.social')
    t.same([page.url(), await held(page, '/auth')], [`${own.url}/healthz`, [handle]])
  },
)

t.test('an invalid field looks invalid, and is described by the message', async (t) => {
  const page = await open(t, '/login')
  const state = () =>
    field(page).evaluate((input) => ({
      invalid: input.ariaInvalid,
      value: input.value,
      border: getComputedStyle(input).borderColor,
      description: input.ariaDescribedByElements[0].textContent,
    }))
  const good = await state()
  t.equal(good.invalid, 'false')
  for (const [value, description] of [
    ['alice', /needs its ending/],
    ['a b', /not a handle or an email address/],
    ['nobody.bff-suite.net', /could not find that account/],
  ]) {
    await submit(page, value)
    t.match(await state(), { invalid: 'true', value, description })
    t.not((await state()).border, good.border)
    t.notMatch(await buttons(page), ['Use '], 'only Bluesky has a known ending')
  }
  await checkAccessible(t, page, 'invalid')
  await submit(page, ' ')
  t.match((await state()).description, 'Enter your handle')
  await page.goto(`${bff.url}/login?login_error=AccessDenied`)
  t.match(await state(), { invalid: 'false', description: 'cancelled' })
  await checkAccessible(t, page, 'error')
})

t.test('no error brings a setting or a term of the trade to the page', async (t) => {
  const page = await open(t, '/login')
  const names = readFileSync(`${ROOT}src/lib/errors.ts`, 'utf8').match(
    /(?<=^ {2})\w+(?=: \d{3},$)/gm,
  )
  t.ok(names.length > 20)
  for (const name of [...names, 'constructor', 'Call 555 0100']) {
    await page.goto(`${bff.url}/login?login_error=${name}`)
    t.match(await page.getByRole('alert').textContent(), /^[A-Z].* .*\.$/, name)
    t.notMatch(await words(page), new RegExp(`${JARGON.source}|${name}`))
  }

  const [alice, unlisted] = [network.createAccount(), network.createAccount()]
  const inner = await startServer((call) => call.reply(404))
  t.teardown(inner.close)
  const [own] = await another(t, { ALLOWED_ACCOUNTS: alice.did, RATE_LIMIT_LOGIN: '10' })
  network.issuer.on('/oauth/par', (call) =>
    call.reply(400, { error: 'invalid_request', error_description: 'No PAR' }),
  )
  // Each row is sent twice, and the five that reach the rate limit use it up.
  for (const [parameters, expected, precise] of [
    [{ prompt: 'please' }, '400 InvalidRequest', 'prompt'],
    [{ return_to: '//x.test' }, '400 InvalidReturnTo', 'return_to'],
    [{ scope: 'repo:*' }, '400 InvalidRequest', 'OPTIONAL_SCOPE'],
    [
      { identifier: `http://127.0.0.1:${inner.port}` },
      '400 ForbiddenHost',
      /https|ALLOW_PRIVATE_HOSTS/,
    ],
    [{ identifier: inner.url }, '400 UnsupportedServer', 'oauth-'],
    [{ identifier: unlisted.handle }, '403 AccountDenied', 'ALLOWED_ACCOUNTS'],
    [{}, '502 UpstreamFailure', 'No PAR'],
    [{}, '429 RateLimitExceeded', 'RATE_LIMIT_LOGIN'],
  ]) {
    const all = { identifier: alice.handle, ...parameters }
    const [html, json] = [
      await new Browser(own).post('/login', all),
      await new Browser(own).start(alice.handle, all),
    ]
    t.same([outcome(html), outcome(json)], [expected, expected])
    t.match(json.json.message, precise)
    await page.setContent(html.text)
    t.notMatch(await words(page), JARGON, expected)
    t.notMatch(await words(page), precise)
    await until(() => own.logs().some(({ cause }) => cause === json.json.message))
  }
  t.notMatch(
    await words(page),
    'Create an account',
    'a new account could not be in ALLOWED_ACCOUNTS',
  )
})

t.test('it says who is signed in, and continuing does what it says', async (t) => {
  const { account: alice, browser } = await signedIn()
  const page = await open(t, '/login?add=true&return_to=/healthz', browser)
  t.match(await words(page), `You are signed in as @${alice.handle}. Continuing adds an account`)
  await checkAccessible(t, page, 'signed in')
  const bob = network.createAccount()
  await submit(page, bob.handle)
  t.same(await held(page), [alice.handle, bob.handle])

  await page.goto(`${bff.url}/login?return_to=/healthz`)
  t.match(
    await words(page),
    `@${alice.handle} and @${bob.handle}. Continuing with another account replaces them all.`,
  )
  await submit(page, 'oops')
  t.match(await words(page), 'replaces them all', 'also after a mistake')
  const carol = network.createAccount()
  await submit(page, carol.handle)
  t.same(await held(page), [carol.handle])
})

t.test('a browser that holds five accounts is told so', async (t) => {
  const { browser } = await signedIn()
  for (const _ of [2, 3, 4, 5]) await browser.signIn(network.createAccount(), { add: true })
  const page = await open(t, '/login?add=true', browser)
  t.match(await words(page), 'A browser can hold 5 accounts, so sign one out')
  await submit(page, network.createAccount().handle)
  t.equal(await page.getByRole('alert').textContent(), 'Another account cannot be added.')
  await checkAccessible(t, page, 'full')
})

t.test("another site's form, which brings no cookie, still gets the warning", async (t) => {
  const headers = { origin: 'https://other.bff-suite.net', 'sec-fetch-site': 'cross-site' }
  const reply = await new Browser(bff).post('/login', { identifier: 'a.test' }, headers)
  t.equal(outcome(reply), '403 CrossOriginRequest')
  t.match(
    reply.text,
    /Another site began.*If you are already signed in here, continuing with another account replaces/s,
  )
  t.notMatch(reply.text, 'FRONTEND_ORIGINS')
})

t.test('the way back is the checked return_to, or the home page', async (t) => {
  const page = await open(t, '/login')
  for (const [query, expected] of [
    ['', `${bff.url}/`],
    ['return_to=/notes%3Fa=1%26login_error=AccessDenied', `${bff.url}/notes?a=1`],
    [`return_to=${SIBLING}/notes`, `${SIBLING}/notes`],
    ['return_to=//x.test', `${bff.url}/`],
    ['return_to=javascript:1&prompt=please', `${bff.url}/`],
  ]) {
    await page.goto(`${bff.url}/login?${query}`)
    t.same(await wayBack(page), [expected], query)
  }
})

t.test(
  'with REQUIRE_SIGN_IN, there is a way back only for someone who would be let in',
  async (t) => {
    const [own] = await another(t, { REQUIRE_SIGN_IN: 'true', FRONTEND_ORIGINS: SIBLING })
    t.same(await wayBack(await open(t, '/notes', new Browser(own))), [])
    t.same(await wayBack(await open(t, `/login?return_to=${SIBLING}`, new Browser(own))), [
      `${SIBLING}/`,
    ])
    const page = await open(t, '/login', (await signedIn(own)).browser)
    t.same(await wayBack(page), [`${own.url}/`])
    await own.restart({ ALLOWED_ACCOUNTS: network.createAccount().did })
    await page.goto(`${own.url}/notes`)
    t.match(await words(page), 'That account may not use this app')
    t.same(await wayBack(page), [])
  },
)

t.test(
  "a native sign-in says nothing of the browser's session, and going back cancels it",
  async (t) => {
    const { browser } = await signedIn()
    const page = await open(
      t,
      `/login?return_to=${APP}&code_challenge=${'c'.repeat(43)}&state=s`,
      browser,
    )
    t.notMatch(await words(page), 'signed in')
    t.same(await wayBack(page), [`${APP}?state=s&login_error=AccessDenied`])
  },
)

t.test('it appears while the store is silent or gone, under a strict policy', async (t) => {
  const { browser } = await signedIn()
  const page = await open(t, '/login', browser)
  t.teardown(redis.start)
  for (const fail of [redis.freeze, redis.stop]) {
    await fail()
    const response = await page.reload()
    t.equal(response.status(), 200)
    t.match(
      await words(page),
      'If you are already signed in here, continuing with another account replaces yours.',
    )
    t.match(
      response.headers()['content-security-policy'],
      /^default-src 'none'; style-src 'sha256-[^']+'; img-src 'none'; base-uri 'none'; frame-ancestors 'none'$/,
    )
  }
  await submit(page, network.createAccount().handle)
  t.match(await words(page), 'Signing in is not possible just now')
  t.notMatch(await words(page), JARGON)
})

t.test('the page for an app that is down', async (t) => {
  const app = await startServer((call) => call.res.destroy())
  t.teardown(app.close)
  const [own] = await another(t, { FORWARD_TO: `http://127.0.0.1:${app.port}` })
  const page = await open(t, '/', new Browser(own))
  t.equal((await page.reload()).status(), 502)
  t.match(await words(page), 'The app is not answering')
  await checkAccessible(t, page, '502')
})
