import t from 'tap'
import { startBff } from '../support/bff.js'
import { consent, startChromium } from '../support/chromium.js'
import { ROOT } from '../support/util.js'
import { realWorld } from '../support/world.js'

const PNG = Buffer.from(
  'iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==',
  'base64',
)
const { network, bff } = await realWorld(t, { settings: { STATIC_DIR: `${ROOT}example` }, onOwnNode: true })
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
  await page.getByLabel('Image', { exact: true }).setInputFiles({ name: 'dot.png', mimeType: 'image/png', buffer: PNG })
  await page.getByRole('button', { name: 'Post' }).click()
  await page.getByText('Posted.').waitFor()
  const read = (query) => fetch(`${network.pds.url}/xrpc/com.atproto.${query}`)
  const { records } = await (await read(`repo.listRecords?repo=${account.did}&collection=app.bsky.feed.post`)).json()
  t.equal(records[0].value.text, 'Hello <b>there</b>')
  const blob = await read(`sync.getBlob?did=${account.did}&cid=${records[0].value.embed.images[0].image.ref.$link}`)
  t.ok(PNG.equals(Buffer.from(await blob.arrayBuffer())))
  t.same(await page.evaluate(() => [document.cookie, localStorage.length, sessionStorage.length]), ['', 0, 0])
  const [{ clientAuth }] = await network.grants(account.did)

  await page.getByRole('button', { name: 'Sign out', exact: true }).click()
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

t.test('the sign-in page works with no script, and explains a mistake', async (t) => {
  const page = await newPage({ javaScriptEnabled: false })
  await page.goto(`${bff.url}/login`)
  await page.getByLabel('Your handle').fill('nobody.test')
  await page.getByRole('button', { name: 'Continue', exact: true }).click()
  t.match(await page.getByRole('alert').textContent(), 'could not find that account')
  t.equal(await page.getByLabel('Your handle').inputValue(), 'nobody.test')
  await page.getByRole('button', { name: 'Continue with' }).click()
  await page.waitForURL(`${network.pds.url}/oauth/authorize?**`)
})
