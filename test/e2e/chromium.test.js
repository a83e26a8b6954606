import t from 'tap'
import { startBff } from '../support/bff.js'
import { Browser } from '../support/browser.js'
import { consent, pageWith, startChromium } from '../support/chromium.js'
import { startServer } from '../support/server.js'
import { ROOT } from '../support/util.js'
import { realWorld } from '../support/world.js'

const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==',
  'base64',
)
const [SIBLING, FOREIGN] = ['https://www.bff-suite.net', 'https://other.bff-suite.net']
const settings = {
  STATIC_DIR: `${ROOT}examples/static`,
  FRONTEND_ORIGINS: SIBLING,
  OPTIONAL_SCOPE: 'repo:net.suite.note',
  SCOPE: 'atproto repo:app.bsky.feed.post blob:image/*',
}
const { network, bff } = await realWorld(t, { settings, onOwnNode: true })
const blank = await startServer((call) =>
  call.reply(200, '<!doctype html><title>Blank</title>', { 'content-type': 'text/html' }),
)
t.teardown(blank.close)
for (const origin of [SIBLING, FOREIGN]) network.hosts.set(new URL(origin).host, () => blank.port)
const newPage = await startChromium(t, network)

async function story(t, address, origin) {
  const [account, page] = [await network.createAccount(), await newPage()]
  await page.goto(address)
  await page.getByRole('link', { name: 'Sign in' }).click()
  await page.getByLabel('Your handle').fill(`@${account.handle} `)
  await page.keyboard.press('Enter')
  await consent(page, account)
  await page.getByText(`@${account.handle}`).first().waitFor()
  t.equal(page.url(), `${origin}/`)

  await page.getByLabel('New post').fill('Hello <b>there</b>')
  await page
    .getByLabel('Add image')
    .setInputFiles({ name: 'dot.png', mimeType: 'image/png', buffer: PNG })
  await page.getByRole('button', { name: 'Post' }).click()
  await page.getByText('Posted.').waitFor()
  const read = (query) => fetch(`${network.pds.url}/xrpc/com.atproto.${query}`)
  const { records } = await (
    await read(`repo.listRecords?repo=${account.did}&collection=app.bsky.feed.post`)
  ).json()
  t.equal(records[0].value.text, 'Hello <b>there</b>')
  const blob = await read(
    `sync.getBlob?did=${account.did}&cid=${records[0].value.embed.images[0].image.ref.$link}`,
  )
  t.ok(PNG.equals(Buffer.from(await blob.arrayBuffer())))
  t.same(await page.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length]), [
    '',
    0,
    0,
  ])
  const [{ clientAuth }] = await network.grants(account.did)

  await page.getByRole('button', { name: `Sign out @${account.handle}` }).click()
  await page.getByRole('link', { name: 'Sign in' }).waitFor()
  t.notOk((await page.context().cookies(origin)).some(({ name }) => name.endsWith('session')))
  await page.context().close()
  return JSON.parse(clientAuth).method
}

t.test('over TLS, as a confidential client: sign in, post with an image, sign out', async (t) => {
  t.equal(await story(t, bff.url, bff.url), 'private_key_jwt')
})

t.test('the same in development mode, starting from localhost', async (t) => {
  const local = await startBff(network.settings)
  t.teardown(() => local.stop())
  t.equal(await story(t, `http://localhost:${local.port}`, local.url), 'none')
})

/** Loads the helper into the page as `bff`. */
async function withHelper(page, address) {
  await page.goto(address)
  await page.evaluate(async (url) => {
    window.bff = (await import(`${url}/bff/client.js`)).createClient({ url })
  }, bff.url)
}

t.test('two accounts in two tabs, and one device ended from another', async (t) => {
  const [alice, bob] = [await network.createAccount(), await network.createAccount()]
  const first = await pageWith(
    newPage,
    await (await new Browser(bff).signIn(alice)).signIn(bob, { add: true }),
  )
  const second = await first.context().newPage()
  await first.goto(bff.url)
  await withHelper(second, bff.url)
  await first.getByText(`Post as @${bob.handle}`).waitFor()
  await second.getByRole('button', { name: 'Switch' }).click()
  await first.getByText(`Post as @${alice.handle}`).waitFor()
  const whoIs = async (did) =>
    (await (await bff.account(did).handle('/xrpc/com.atproto.server.getSession')).json()).did
  t.equal(await second.evaluate(whoIs, bob.did), bob.did, 'a pinned call is unmoved by the switch')

  const phone = await pageWith(newPage, await new Browser(bff).signIn(alice))
  await phone.goto(bff.url)
  await phone.getByRole('button', { name: 'signed in since' }).click()
  await phone.getByRole('button', { name: 'signed in since' }).waitFor({ state: 'detached' })
  await first.getByLabel('New post').fill('Too late')
  await first.getByRole('button', { name: 'Post' }).click()
  await second.getByText(`@${alice.handle} was signed out from elsewhere`).waitFor()
  t.match(await second.evaluate(() => bff.read()), {
    session: undefined,
    ended: { did: alice.did },
    accounts: [{ did: bob.did }],
  })
  for (const page of [first, phone]) await page.context().close()
})

t.test(
  'a sibling origin adds a scope after ScopeMissingError, and a foreign origin gets nothing',
  async (t) => {
    const account = await network.createAccount()
    const page = await pageWith(newPage, await new Browser(bff).signIn(account))
    const write = async (did) => {
      const body = JSON.stringify({ repo: did, collection: 'net.suite.note', record: {} })
      const init = { method: 'POST', headers: { 'content-type': 'application/json' }, body }
      return (
        (
          await (
            await bff.account(did).fetchHandler('/xrpc/com.atproto.repo.createRecord', init)
          ).json()
        ).error ?? 'written'
      )
    }
    await withHelper(page, `${SIBLING}/notes?login_error=AccessDenied`)
    t.same(
      await page.evaluate(() => [bff.loginError(), bff.loginError() ?? 'once', location.search]),
      ['AccessDenied', 'once', ''],
    )
    t.equal(
      await page.evaluate(() => bff.signIn('nobody.test').catch((error) => error.name)),
      'AccountNotFound',
    )
    t.equal(await page.evaluate(write, account.did), 'ScopeMissingError')
    await page.evaluate((did) => void bff.requestScope(did, 'repo:net.suite.note'), account.did)
    await consent(page, account)
    await page.waitForURL(`${SIBLING}/notes`)
    await withHelper(page, SIBLING)
    t.equal(await page.evaluate(write, account.did), 'written')

    // The first is on our site, so SameSite lets the cookie through and only the cross-origin rule
    // stands in the way.
    for (const origin of [FOREIGN, blank.url]) {
      await page.goto(origin)
      network.pds.reset()
      const attack = async (url) => {
        const blind = { credentials: 'include', mode: 'no-cors' }
        await fetch(`${url}/logout`, { ...blind, method: 'POST' })
        await fetch(`${url}/xrpc/com.atproto.server.getSession`, blind)
        return fetch(`${url}/session`, { credentials: 'include' }).then(
          (response) => response.text(),
          (error) => error.name,
        )
      }
      t.same([await page.evaluate(attack, bff.url), network.pds.calls], ['TypeError', []], origin)
    }
    await withHelper(page, SIBLING)
    t.equal((await page.evaluate(() => bff.read())).session.did, account.did)
    t.same((await page.evaluate(() => bff.signOut())).accounts, [])
  },
)
