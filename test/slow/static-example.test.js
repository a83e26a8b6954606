// examples/static, in Chromium against the real PDS. test/e2e/chromium.test.js signs in to it
// through the consent screen.
import t from 'tap'
import { checkAccessible } from '../support/axe.js'
import { Browser } from '../support/browser.js'
import { pageWith, startChromium } from '../support/chromium.js'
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
  await shows(page, 'You cancelled that.')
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

t.test('an outage is not shown as a sign-out', async (t) => {
  const { browser } = await signedIn()
  await redis.stop()
  const page = await open(t, browser)
  await shows(page, 'We cannot tell who is signed in')
  t.equal(await page.getByRole('link', { name: 'Sign in' }).count(), 0)
})
