// Our pages in Chromium: each language and extreme colours, the fragment, the logo and Back.
import { writeFileSync } from 'node:fs'
import t from 'tap'
import { BUILT_IN } from '../../dist/src/words/languages.js'
import { checkAccessible } from '../support/axe.js'
import { Browser } from '../support/browser.js'
import { pageWith, startChromium } from '../support/chromium.js'
import { freePort, scratch } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const STATIC_DIR = scratch()
writeFileSync(`${STATIC_DIR}/index.html`, '<!doctype html><title>App</title>')
writeFileSync(
  `${STATIC_DIR}/logo.svg`,
  '<svg xmlns="http://www.w3.org/2000/svg" width="56" height="56"><circle cx="28" cy="28" r="28" fill="teal"/></svg>',
)
const settings = {
  CLIENT_NAME: 'Notes',
  STATIC_DIR,
  REQUIRE_SIGN_IN: 'true',
  PUBLIC_PATHS: '/logo.svg',
  LOGO_URL: '/logo.svg',
}
const { network, bff, another, signedIn } = await fakeWorld(t, { settings })
const newPage = await startChromium(t, network)

async function open(t, browser, options) {
  const page = await pageWith(newPage, browser, options)
  t.teardown(() => page.context().close())
  return page
}

async function submit(page, text) {
  await page.locator('#identifier').fill(text)
  await Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')])
}

t.test('the logo loads, and the fragment lasts through a mistype and Back', async (t) => {
  const page = await open(t, new Browser(bff))
  const address = `${bff.url}/board?team=2#/cards/7`
  await page.goto(address)
  t.equal(await page.locator('img').evaluate((image) => image.naturalWidth), 56)
  await submit(page, 'oops')
  await submit(page, network.createAccount().handle)
  t.equal(page.url(), address)
  await page.goBack()
  t.equal(await page.title(), 'Sign in to Notes')
})

t.test('a fragment that does not fit is left out', async (t) => {
  const page = await open(t, new Browser(bff))
  await page.goto(`${bff.url}/board#${'x'.repeat(2048)}`)
  await submit(page, network.createAccount().handle)
  t.equal(page.url(), `${bff.url}/board`)
})

t.test('every kind of page is accessible in every language, with extreme colours', async (t) => {
  const people = []
  for (const ACCENT_COLOR of ['#ffffcc', '#0a0a23']) {
    const background = {
      BACKGROUND_DAYS: '30',
      INTERNAL_PORT: await freePort(),
      INTERNAL_KEYS: 'k'.repeat(32),
    }
    const [own] = await another(t, { ...settings, ...background, ACCENT_COLOR })
    const { account, browser } = await signedIn(own)
    await browser.signIn(network.createAccount(), { add: true })
    await (await new Browser(own).signIn(account)).post('/logout', { everywhere: true })
    people.push(browser)
  }
  const paths = [
    '/login',
    '/login?login_error=InvalidIdentifier&identifier=https://alice.bff-suite.net',
    '/login?background=true',
    '/logout',
    '/bff/nothing',
  ]
  for (const [index, { tag }] of BUILT_IN.entries()) {
    const browser = people[index % people.length]
    const page = await open(t, browser, { locale: tag })
    for (const path of paths) {
      await page.goto(browser.bff.url + path)
      t.equal(await page.locator('html').getAttribute('lang'), tag)
      await checkAccessible(t, page, `${tag} ${path}`)
    }
  }
})
