// What an impatient person does to either example: two tabs, a double tap, Back, a cut network.
import { explainLoginError } from '../../dist/src/words/words.js'
import { checkAccessible } from '../support/axe.js'
import { Browser } from '../support/browser.js'
import { consent, pageWith } from '../support/chromium.js'
import { hydrated, loseNextReply, post } from './steps.js'

const field = (page) => page.getByLabel('New public post')
const button = (page, name) => page.getByRole('button', { name, exact: true })
const shows = (page, text) => page.getByText(text).waitFor()

export async function testImpatience(t, { network, bff, newPage, postsOf }) {
  const textsOf = async (account) => (await postsOf(account)).map(({ text }) => text)

  async function open(t, { javaScriptEnabled = true } = {}) {
    const alice = await network.createAccount()
    const browser = await new Browser(bff).signIn(alice)
    const page = await pageWith(newPage, browser, { javaScriptEnabled })
    page.on('pageerror', (error) => t.error(error))
    t.teardown(() => page.context().close())
    await page.goto(bff.url)
    if (javaScriptEnabled) await hydrated(page)
    return { alice, browser, page }
  }

  /** Adds an account to the page's browser, and does not tell the page. */
  async function addBob(page, browser) {
    const bob = await network.createAccount()
    await browser.signIn(bob, { add: true })
    const cookies = await page.context().cookies()
    const renewed = cookies.map((one) => ({ ...one, value: browser.cookies.get(one.name) }))
    await page.context().addCookies(renewed.filter(({ value }) => value))
    return bob
  }

  for (const javaScriptEnabled of [true, false]) {
    const how = `${javaScriptEnabled ? 'with' : 'without'} JavaScript`

    await t.test(`Alice's form does not post as Bob, ${how}`, async (t) => {
      const { alice, browser, page } = await open(t, { javaScriptEnabled })
      const bob = await addBob(page, browser)
      t.match(await post(page, 'Mine', 'alert'), `@${alice.handle} is no longer the account in use`)
      t.equal(await field(page).inputValue(), 'Mine')
      t.same([await textsOf(alice), await textsOf(bob)], [[], []])
      await browser.post('/session/switch', { did: alice.did })
      await button(page, 'Post').click()
      await shows(page, 'Posted as')
      t.same([await textsOf(alice), await textsOf(bob)], [['Mine'], []])
    })

    await t.test(`characters are counted as a person does, ${how}`, async (t) => {
      const { alice, page } = await open(t, { javaScriptEnabled })
      const emoji = '👍🏽'.repeat(200)
      const lines = `${'a\n'.repeat(149)}bc`
      const answers = [
        ['x'.repeat(313), 'That is 313 characters'],
        ['  \n ', 'Write something first.'],
        [emoji, 'Posted as'],
        ['👨‍👩‍👧‍👦'.repeat(200), 'some emoji take much room'],
        [lines, 'Posted as'],
      ]
      for (const [text, answer] of answers) {
        await field(page).clear()
        await page.keyboard.insertText(text)
        await button(page, 'Post').click()
        await shows(page, answer)
        t.equal(await field(page).inputValue(), answer === 'Posted as' ? '' : text)
      }
      t.same(await textsOf(alice), [lines, emoji])
    })

    await t.test(`a double tap, a reload and Back make one post, ${how}`, async (t) => {
      const { alice, page } = await open(t, { javaScriptEnabled })
      await field(page).fill('Once')
      await button(page, 'Post').dblclick()
      await shows(page, 'Posted as')
      t.equal((await page.reload()).request().method(), 'GET')
      await page.goto(`${bff.url}/healthz`)
      await page.goBack()
      t.equal(await field(page).inputValue(), '')
      t.same(await textsOf(alice), ['Once'])
    })
  }

  await t.test('a cut network, a dead app and a lost reply keep the text', async (t) => {
    const { alice, page } = await open(t)
    const faults = [
      (route) => route.abort(),
      (route) => route.fulfill({ status: 502, json: { error: 'UpstreamFailure' } }),
    ]
    for (const fault of faults) {
      await page.route(`${bff.url}/`, fault, { times: 1 })
      t.match(await post(page, 'Keep me', 'alert'), 'There was no answer')
      t.equal(await field(page).inputValue(), 'Keep me')
    }
    await checkAccessible(t, page, 'no answer')

    const postAndLoseReply = async () => {
      await loseNextReply(page)
      await button(page, 'Post').click()
      await shows(page, 'There was no answer')
    }
    await postAndLoseReply()
    t.same(await textsOf(alice), ['Keep me'], 'it was stored')
    t.match(await post(page, 'Keep me'), 'Posted as')
    t.same(await textsOf(alice), ['Keep me'])
    await checkAccessible(t, page, 'posted')

    await field(page).fill('First')
    await postAndLoseReply()
    t.match(await post(page, 'Edited', 'alert'), 'An earlier version was already posted')
    t.match(await post(page, 'Edited'), 'Posted as')
    t.same(await textsOf(alice), ['Edited', 'First', 'Keep me'])
  })

  await t.test('a tab catches up, and one of two accounts signs out alone', async (t) => {
    const { alice, browser, page } = await open(t)
    await field(page).fill('Still mine')
    const bob = await addBob(page, browser)
    await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange')))
    await page.getByRole('heading', { name: bob.handle }).waitFor()
    t.equal(await page.getByLabel(`New public post as @${alice.handle}`).inputValue(), 'Still mine')
    await button(page, 'Post').click()
    await shows(page, 'in a new tab')
    await checkAccessible(t, page, 'two accounts')
    await field(page).clear()
    await shows(page, `New public post as @${bob.handle}`)

    await button(page, `Switch to @${alice.handle}`).click()
    await shows(page, `New public post as @${alice.handle}`)
    await button(page, `Sign out @${bob.handle}`).dblclick()
    await page.getByRole('region', { name: 'Accounts' }).waitFor({ state: 'detached' })
    const { accounts } = (await browser.get('/session')).json
    t.same(accounts, [{ did: alice.did, handle: alice.handle, active: true }])

    await field(page).fill('Too late')
    await (await new Browser(bff).signIn(alice)).post('/logout', { everywhere: true })
    await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange')))
    const again = page.getByRole('link', { name: `Continue as @${alice.handle}` })
    await again.waitFor()
    await page.getByRole('link', { name: 'Sign in' }).waitFor()
    t.equal(await field(page).inputValue(), 'Too late')
    await checkAccessible(t, page, 'ended')

    const [tab] = await Promise.all([page.context().waitForEvent('page'), again.click()])
    await consent(tab, alice)
    await page.getByRole('heading', { name: alice.handle }).waitFor()
    await button(page, 'Post').click()
    await shows(page, 'Posted as')
    t.same([await textsOf(alice), await textsOf(bob)], [['Too late'], []])
  })

  await t.test('a failed sign-in is explained, signed in or not', async (t) => {
    const { page } = await open(t)
    for (const name of ['AccessDenied', 'constructor']) {
      await page.goto(`${bff.url}/?login_error=${name}`)
      t.equal(await page.locator('main > [role=alert]').textContent(), explainLoginError(name))
      await page.context().clearCookies()
    }
    await checkAccessible(t, page, 'login_error')
  })
}
