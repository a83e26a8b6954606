// What a person does, in order and in one browser, under https and in the demo.
import t from 'tap'
import { startProxy } from './proxy.js'
import { startDemoSite, startHttpsSite } from './sites.js'
import { latestPost, openSocket, PNG, PNG_PATH, signIn } from './steps.js'

/** Each step builds on the last, so a step that throws ends its story. */
async function useApp(t, page, { url, accounts: [alice, bob], otherOrigins }) {
  await page.goTo(`${url}/app/`)
  await page.find('#who', 'nobody')
  await page.click('#sign-in')
  await signIn(page, alice)
  await page.find('#who', alice.handle)
  t.same(
    await page.evaluate(() => [location.href, document.cookie]),
    [`${url}/app/`, ''],
    'a sign-in returns to its page, and no script can read a cookie',
  )

  await page.type('#file', PNG_PATH)
  await page.click('#post')
  t.equal(await page.textOf('#outcome'), '200', 'a post with an image is accepted')
  t.same(await latestPost(page), { text: 'Hello', image: PNG }, 'the PDS has both')

  await page.click('#sign-in')
  await signIn(page, bob)
  await page.find('#who', bob.handle)
  t.equal(await page.textOf('#accounts'), 'alice.test bob.test', 'a second account is added')
  t.equal(await openSocket(page, url), 'bob.test: hello', "a WebSocket is the active account's")
  await page.click('#switch')
  await page.find('#who', alice.handle)
  t.equal(await openSocket(page, url), 'alice.test: hello', 'a new one follows the switch')

  for (const origin of otherOrigins) await visitOtherSite(t, page, { url, origin, account: alice })

  await page.click('#home')
  await page.find('#who', alice.handle)
  await page.click('#next')
  await page.waitFor(() => location.search === '?next')
  await page.find('#who', alice.handle)
  await openSocket(page, url)
  await page.click('#sign-out')
  await page.find('#who', 'nobody')
  t.ok(
    await page.waitFor(() => window.socket.readyState === WebSocket.CLOSED),
    'a sign-out closes the WebSocket',
  )

  await page.back()
  await page.waitFor(() => location.search === '')
  t.ok(await page.find('#who', 'nobody'), 'Back to a page that uses the helper shows nobody')

  // Over plain http, WebKit restores a page in spite of `no-store`.
  if (!url.startsWith('https:')) return
  await page.back()
  t.equal(await page.textOf('#visitor'), 'nobody', 'so does Back to a page from the server')
}

/** Ends on the app's page for the visitor. */
async function visitOtherSite(t, page, { url, origin, account }) {
  async function submitTo(path) {
    await page.goTo(`${origin}/?${new URLSearchParams({ action: url + path })}`)
    await page.click('button')
    await page.waitFor((address) => location.href === address, url + path)
  }

  await submitTo('/app/visitor')
  t.equal(await page.textOf('#visitor'), 'nobody', `a form at ${origin} reaches the app as nobody`)
  await page.goTo(origin)
  t.equal(await openSocket(page, url), 'nobody: hello', 'so does a WebSocket from there')

  await submitTo('/logout')
  await page.goTo(`${url}/app/visitor`)
  t.equal(await page.textOf('#visitor'), account.handle, 'its form cannot sign anyone out')
}

async function useStaticExample(t, page, { url, accounts: [alice] }) {
  await page.goTo(url)
  await page.click('#sign-in')
  await signIn(page, alice)
  await page.find('#who', alice.handle)

  await page.type('#text', 'From the example')
  await page.type('#file', PNG_PATH)
  await page.waitFor(() => document.querySelector('#preview').naturalWidth)
  await page.click('#post')
  await page.find('#posts', 'From the example')
  t.same(
    await latestPost(page),
    { text: 'From the example', image: PNG },
    'the static example posts with an image',
  )

  await page.click('#sign-out')
  t.ok(await page.find('#sign-in'), 'it signs out')
}

export function testBrowser(startBrowser) {
  t.test('under https', async (t) => {
    const site = await startHttpsSite(t)
    const page = await startBrowser(t, await startProxy(t, site.hosts))
    await useApp(t, page, site)
  })

  t.test('in the demo', async (t) => {
    const site = await startDemoSite(t)
    const page = await startBrowser(t, await startProxy(t, site.hosts))
    await useApp(t, page, site)
    await useStaticExample(t, page, site)
  })
}
