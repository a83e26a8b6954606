// examples/static, in Chromium against the real PDS. test/e2e/chromium.test.js signs in to it
// through the consent screen.
import t from 'tap'
import { explainLoginError } from '../../dist/src/words/words.js'
import { loseNextReply } from '../examples/steps.js'
import { checkAccessible } from '../support/axe.js'
import { Browser } from '../support/browser.js'
import { consent, pageWith, startChromium } from '../support/chromium.js'
import { startProvider } from '../support/fake-provider.js'
import { createProfile, drawAvatar } from '../support/profile.js'
import { latch, ROOT, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const STATIC_DIR = `${ROOT}examples/static`
const { network, redis, bff, another, signedIn } = await realWorld(t, { settings: { STATIC_DIR } })
const newPage = await startChromium(t, network)
const PNG = drawAvatar([196, 84, 28])
const IPHONE = 'Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Version/18.0 Safari/604.1'
t.beforeEach(() => network.pds.reset())

const button = (page, name) => page.getByRole('button', { name })
const shows = (page, text) => page.getByText(text).waitFor()
const cards = (page) => page.getByRole('heading', { level: 2 }).allTextContents()
const widthOf = (image) => image.evaluate((node) => node.decode().then(() => node.naturalWidth))
const focused = (page) =>
  page.evaluate(() => {
    const { ariaLabel, labels, textContent } = document.activeElement
    return (ariaLabel ?? labels?.[0]?.textContent ?? textContent).trim()
  })

async function open(t, browser, path = '/') {
  const page = await pageWith(newPage, browser)
  page.on('pageerror', (error) => t.error(error))
  t.teardown(() => page.context().close())
  await page.goto(browser.bff.url + path)
  return page
}

/** Chooses a file as a keyboard user does. `size` pads it, which a PNG allows. */
async function choose(page, bytes, size = bytes.length) {
  const [chooser] = await Promise.all([
    page.waitForEvent('filechooser'),
    page.locator('[type=file]').press('Enter'),
  ])
  await chooser.setFiles({
    name: 'a.png',
    mimeType: 'image/png',
    buffer: Buffer.concat([bytes], size),
  })
}

async function postsOf({ did }) {
  const query = `repo=${did}&collection=app.bsky.feed.post`
  const { records } = await (
    await fetch(`${network.pds.url}/xrpc/com.atproto.repo.listRecords?${query}`)
  ).json()
  return records.map(({ value }) => value)
}

async function signInOnPhone(account) {
  const phone = new Browser(bff)
  await phone.get(await phone.authorize(account), { 'user-agent': IPHONE })
  return phone
}

t.test('signed out, and back from a cancelled sign-in', async (t) => {
  const page = await open(t, new Browser(bff))
  await page.getByRole('link', { name: 'Sign in' }).waitFor()
  t.same(await cards(page), ['A whole app, from static files'])
  await checkAccessible(t, page, 'signed out')
  await page.goto(`${bff.url}/?login_error=AccessDenied`)
  await shows(page, explainLoginError('AccessDenied'))
  await page.getByRole('link', { name: 'Sign in' }).waitFor()
  await checkAccessible(t, page, 'error')
})

t.test('an image is previewed, described and posted, with progress', async (t) => {
  const { account, browser } = await signedIn()
  const page = await open(t, browser)
  await shows(page, 'Nothing yet.')
  t.same(
    await cards(page),
    [`Post as @${account.handle}`, 'Your posts', 'Accounts', 'Devices'],
    'no card for links',
  )
  await checkAccessible(t, page, 'no posts')

  await choose(page, PNG)
  t.equal(await widthOf(page.getByAltText('Preview')), 128)
  t.equal(await focused(page), 'Alt text')
  await button(page, 'Remove image').press('Enter')
  t.same(
    [await page.getByAltText('Preview').isVisible(), await focused(page)],
    [false, 'Add image'],
  )

  await choose(page, PNG, 2_000_000)
  await page.getByLabel('Alt text').fill('A "figure" on <b>orange</b>')
  await checkAccessible(t, page, 'preview')
  const held = latch()
  network.pds.on('uploadBlob', (_call, next) => held.then(next))
  await page.getByLabel('Alt text').press('Enter')
  await until(() =>
    page.getByRole('progressbar', { name: 'Upload' }).evaluate(({ value }) => value > 0),
  )
  await page.keyboard.press('Enter')
  await checkAccessible(t, page, 'uploading')
  held.open()
  await shows(page, 'Posted.')
  t.same([await focused(page), await page.getByRole('progressbar').count()], ['Post', 0])
  const posts = await postsOf(account)
  t.equal(posts.length, 1, 'the second Enter sent nothing')
  t.has(posts[0].embed.images[0], {
    alt: 'A "figure" on <b>orange</b>',
    aspectRatio: { width: 128, height: 128 },
    image: { size: 2_000_000 },
  })
  t.equal(await widthOf(page.getByAltText('A "figure" on <b>orange</b>')), 128)
  await checkAccessible(t, page, 'posted')
})

t.test('a file that will not do gets a plain message, and the draft is kept', async (t) => {
  const [own] = await another(t, { STATIC_DIR, MAX_UPLOAD_BYTES: '5000' })
  const { account, browser } = await signedIn(own)
  const page = await open(t, browser)
  await page.getByLabel('New post').fill('A draft')
  await choose(page, PNG, 2_000_001)
  await shows(page, 'That image is too large. Choose one of 2 MB or less.')
  t.equal(await focused(page), 'Add image')
  await checkAccessible(t, page, 'too large')
  await choose(page, Buffer.from('Only words'))
  await shows(page, 'That file is not an image.')
  t.equal(await focused(page), 'Add image')

  await choose(page, PNG, 6000)
  await button(page, 'Post').press('Enter')
  await shows(page, 'That image is too large to upload.')

  network.pds.on('uploadBlob', (call) => call.req.resume())
  await choose(page, PNG)
  await button(page, 'Post').press('Enter')
  await button(page, 'Cancel upload').press('Enter')
  await shows(page, 'Upload cancelled.')
  t.same([await focused(page), await page.getByLabel('New post').inputValue()], ['Post', 'A draft'])
  t.same(await postsOf(account), [])
})

t.test('accounts have avatars, and switching and signing out keep the focus', async (t) => {
  const { account: alice, browser } = await signedIn()
  const bob = await network.createAccount()
  await createProfile(network, alice, 'Alice <i>A</i>')
  const page = await open(t, await browser.signIn(bob, { add: true }))
  const rowOf = ({ handle }) => page.locator('#accounts li', { hasText: handle })
  t.equal(await widthOf(rowOf(alice).locator('img')), 128)
  t.match(await rowOf(alice).innerText(), 'Alice <i>A</i>')
  t.equal(await rowOf(bob).locator('.avatar').textContent(), 'P', 'an initial stands in')
  await checkAccessible(t, page, 'two accounts')

  await button(page, `Switch to @${alice.handle}`).press('Enter')
  await shows(page, `Post as @${alice.handle}`)
  t.equal(await focused(page), 'Accounts')
  await page.getByLabel('New post').fill('Private')
  await button(page, 'Sign out all accounts').press('Enter')
  await shows(page, 'Signed out.')
  t.equal(await focused(page), 'A whole app, from static files')
  t.equal(await page.locator('textarea').inputValue(), '', 'no draft is left behind')
})

t.test('a device is signed out by name, and everywhere only after a confirmation', async (t) => {
  const { account, browser } = await signedIn()
  const lost = await signInOnPhone(account)
  const page = await open(t, browser)
  await button(page, /^Sign out Safari on iPhone, signed in since .*\d/).press('Enter')
  await shows(page, 'Signed out Safari on iPhone.')
  t.same([await focused(page), (await lost.whoAmI()).status], ['Devices', 401])

  const phone = await signInOnPhone(account)
  const everywhere = `Sign out everywhere as @${account.handle}`
  const dialog = page.getByRole('dialog', { name: 'Sign out everywhere?' })
  for (const key of ['Escape', 'Enter']) {
    await button(page, everywhere).press('Enter')
    t.match(
      [await dialog.innerText(), await focused(page)],
      [`@${account.handle} will be signed out`, 'Cancel'],
    )
    await page.keyboard.press(key)
    await dialog.waitFor({ state: 'hidden' })
    t.same([await focused(page), (await phone.whoAmI()).status], [everywhere, 200], key)
  }
  await button(page, everywhere).press('Enter')
  await checkAccessible(t, page, 'dialog')
  await button(dialog, everywhere).press('Enter')
  await shows(page, `Signed out @${account.handle} everywhere.`)
  t.same(
    [await focused(page), (await phone.whoAmI()).status],
    ['A whole app, from static files', 401],
  )
})

t.test('with a provider set up, a Mastodon account is linked and unlinked', async (t) => {
  const [[own], mastodon] = [
    await another(t, { STATIC_DIR, MASTODON_SCOPE: 'read' }),
    await startProvider(t, 'mastodon'),
  ]
  const page = await open(t, (await signedIn(own)).browser)
  await page.getByLabel('Mastodon server').fill(mastodon.url)
  await checkAccessible(t, page, 'not linked')
  await button(page, 'Link Mastodon').click()
  await button(page, /^Unlink Mastodon account \S/).press('Enter')
  await shows(page, 'Unlinked Mastodon.')
  t.same([await focused(page), mastodon.revoked.length], ['Link Mastodon', 1])
  await page.getByLabel('Mastodon server').fill(mastodon.url)
  await page.keyboard.press('Enter')
  await button(page, 'Unlink').waitFor()
})

const field = (page) => page.getByLabel('New post')
const textsOf = async (account) => (await postsOf(account)).map(({ text }) => text)
const press = (page, name) => page.getByRole('button', { name, exact: true }).click()

t.test('a draft stays with its account, and one of two accounts signs out alone', async (t) => {
  const { account: bob, browser } = await signedIn()
  const alice = await network.createAccount()
  const page = await open(t, await browser.signIn(alice, { add: true }))
  await field(page).fill('Mine')
  await choose(page, PNG)
  const other = await page.context().newPage()
  await other.goto(bff.url)
  await press(other, `Switch to @${bob.handle}`)
  await shows(page, `Post as @${bob.handle}`)
  await shows(page, 'Its draft is kept')
  t.same(
    [await field(page).inputValue(), await page.getByAltText('Preview').isVisible()],
    ['', false],
  )

  await press(page, `Switch to @${alice.handle}`)
  await shows(page, `Post as @${alice.handle}`)
  await browser.post('/session/switch', { did: bob.did })
  await press(page, 'Post')
  await shows(page, 'Posted.')
  t.match(await postsOf(alice), [{ text: 'Mine', embed: { images: { length: 1 } } }])
  t.same(await postsOf(bob), [])

  await button(page, `Sign out @${bob.handle}`).dblclick()
  await shows(page, `Signed out @${bob.handle}.`)
  t.match((await browser.whoAmI()).json.accounts, { length: 1, 0: { did: alice.did } })
})

t.test('a cut network, a lost reply, a reload and a double tap make one post', async (t) => {
  const { account, browser } = await signedIn()
  const page = await open(t, browser)
  await field(page).fill('Once')
  await shows(page, 'Nothing yet.')
  await page.context().setOffline(true)
  await press(page, 'Post')
  await shows(page, 'There was no answer.')
  await checkAccessible(t, page, 'offline')
  await page.route('**/*getRecord*', (route) => route.abort())
  await Promise.all([page.waitForResponse('**/session'), page.context().setOffline(false)])
  await loseNextReply(page)
  await press(page, 'Post')
  await shows(page, 'There was no answer.')
  t.same(await textsOf(account), ['Once'], 'it was stored')

  await page.unrouteAll()
  await page.reload()
  await page.locator('#posts li').waitFor()
  t.equal(await field(page).inputValue(), 'Once')
  network.pds.on('listRecords', (call) => call.reply(500, 'down'))
  await button(page, 'Post').dblclick()
  await shows(page, 'The list could not be read')
  t.equal(await page.getByRole('status').textContent(), 'Posted.')
  await checkAccessible(t, page, 'no list')
  network.pds.reset()
  await press(page, 'Load the list again')
  await page.getByText('The list could not be read').waitFor({ state: 'detached' })
  t.same([await textsOf(account), await field(page).inputValue()], [['Once'], ''])
})

t.test('characters are counted as a person does', async (t) => {
  const { account, browser } = await signedIn()
  const page = await open(t, browser)
  const emoji = '👍🏽'.repeat(200)
  const answers = [
    ['x'.repeat(313), 'That is 313 characters'],
    ['  \n ', 'Write something first.'],
    [emoji, 'Posted.'],
  ]
  for (const [text, answer] of answers) {
    await field(page).clear()
    await page.keyboard.insertText(text)
    await press(page, 'Post')
    await shows(page, answer)
    await checkAccessible(t, page, answer)
  }
  t.same(await textsOf(account), [emoji])
})

t.test(
  'a tab that comes back learns who has ended, and keeps the draft and the error',
  async (t) => {
    const { account: bob, browser } = await signedIn()
    const alice = await network.createAccount()
    const page = await open(
      t,
      await browser.signIn(alice, { add: true }),
      '/?login_error=AccessDenied',
    )
    await field(page).fill('Keep me')
    const end = async (account) =>
      (await new Browser(bff).signIn(account)).post('/logout', { everywhere: true })
    await end(bob)
    await page.evaluate(() => document.dispatchEvent(new Event('visibilitychange')))
    await shows(page, `@${bob.handle} was signed out from elsewhere.`)
    await press(page, `Forget @${bob.handle}`)
    await button(page, `Continue as @${bob.handle}`).waitFor({ state: 'detached' })
    await end(alice)
    await page.evaluate(() =>
      dispatchEvent(new PageTransitionEvent('pageshow', { persisted: true })),
    )
    await shows(page, `@${alice.handle} was signed out from elsewhere.`)
    await press(page, 'Post')
    await shows(page, 'You are no longer signed in.')
    await shows(page, explainLoginError('AccessDenied'))
    await checkAccessible(t, page, 'ended')

    await press(page, `Continue as @${alice.handle}`)
    await consent(page, alice)
    await shows(page, 'Nothing yet.')
    t.equal(await field(page).inputValue(), 'Keep me')
  },
)

t.test('an outage is not shown as a sign-out', async (t) => {
  const { browser } = await signedIn()
  await redis.stop()
  const page = await open(t, browser)
  await shows(page, 'We cannot tell who is signed in')
  t.equal(await page.getByRole('link', { name: 'Sign in' }).count(), 0)
})
