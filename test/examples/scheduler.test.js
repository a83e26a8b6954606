import { readFileSync } from 'node:fs'
import { parseEnv } from 'node:util'
import t from 'tap'
import { installExample } from '../../scripts/examples.js'
import { checkAccessible } from '../support/axe.js'
import { deploy, production } from '../support/bff.js'
import { consent, startChromium } from '../support/chromium.js'
import { runExample } from '../support/example.js'
import { startNetwork } from '../support/network.js'
import { startRedis } from '../support/redis.js'
import {
  freePort,
  isListening,
  latch,
  ROOT,
  scratch,
  startProcess,
  until,
} from '../support/util.js'

const FOLDER = `${ROOT}examples/scheduler`
const KEY = 'the-key-of-the-scheduler-in-this-test'
const PAST = '2020-01-01T09:00'

await installExample('scheduler')
const [network, redis] = await Promise.all([startNetwork(), startRedis()])
t.teardown(() => Promise.all([network.close(), redis.stop()]))
const port = await freePort()
const internalPort = await freePort()
const [bff] = await deploy(t, network, {
  ...production(redis),
  ...parseEnv(readFileSync(`${FOLDER}/bff.env`, 'utf8')),
  FORWARD_TO: `http://127.0.0.1:${port}`,
  INTERNAL_PORT: internalPort,
  INTERNAL_KEYS: KEY,
})
const env = {
  PATH: process.env.PATH,
  PORT: port,
  BFF_URL: `http://127.0.0.1:${bff.port}`,
  BFF_INTERNAL_URL: `http://127.0.0.1:${internalPort}`,
  BFF_INTERNAL_KEY: KEY,
  APP_DATA_DIR: scratch(),
}
const newPage = await startChromium(t, network)

function start(t, file) {
  const child = startProcess(process.execPath, [file], { cwd: FOLDER, env })
  t.teardown(() => child.stop('SIGKILL'))
  return child
}
async function startWeb() {
  const child = start(t, 'start-web.js')
  await until(() => isListening(port))
  return child
}
let web = await startWeb()
t.afterEach(() => network.pds.reset())

const button = (page, name) => page.getByRole('button', { name, exact: true })
const link = (page, name) => page.getByRole('link', { name, exact: true })
const draft = (page) => page.getByLabel('New public post')

async function signIn(page, account) {
  await page.getByLabel('Your handle').fill(account.handle)
  await page.keyboard.press('Enter')
  await consent(page, account)
  await page.waitForURL(`${bff.url}/posts`)
}

async function visitor(t) {
  const account = await network.createAccount()
  const page = await newPage({ timezoneId: 'Asia/Tokyo' })
  page.setDefaultTimeout(20_000)
  t.teardown(() => page.context().close())
  await page.goto(bff.url)
  await link(page, 'Sign in').click()
  await signIn(page, account)
  return { account, page }
}

async function allow(page, account, name = 'Allow posting') {
  await link(page, name).click()
  await button(page, 'Allow').click()
  const password = page.locator('input[name=password]')
  await password.or(button(page, 'Authorize')).waitFor()
  if (await password.isVisible()) await consent(page, account)
  else await button(page, 'Authorize').click()
  await page.getByText('Scheduler may post for you until').waitFor()
}

/** Presses Schedule, and gives the notice that answers. */
async function submit(page) {
  await button(page, 'Schedule').click()
  await page.locator('#composer button:enabled').waitFor()
  return page.getByRole('status').textContent()
}

async function schedule(page, text, when = PAST) {
  await draft(page).fill(text)
  await page.getByLabel('Publish at').fill(when)
  return submit(page)
}

async function attachImage(page) {
  const buffer = await page.screenshot({ clip: { x: 280, y: 0, width: 480, height: 240 } })
  await page.getByLabel('Image').setInputFiles({ name: 'a.png', mimeType: 'image/png', buffer })
  await page.getByLabel('Description').fill('A page')
  return buffer
}

async function published({ did }) {
  const query = new URLSearchParams({ repo: did, collection: 'app.bsky.feed.post' })
  const response = await fetch(`${network.pds.url}/xrpc/com.atproto.repo.listRecords?${query}`)
  return (await response.json()).records.map(({ value }) => value)
}

function listShows(page, text) {
  return until(async () => {
    await page.reload()
    return (await page.locator('#list').textContent()).includes(text)
  })
}

t.test('the landing page is public, and the list is not', async (t) => {
  const page = await newPage()
  await page.goto(`${bff.url}/?login_error=AccessDenied`)
  t.match(await page.getByRole('alert').textContent(), 'You declined')
  await checkAccessible(t, page, 'the landing page')
  await page.goto(`${bff.url}/posts`)
  t.equal(new URL(page.url()).pathname, '/login')
  t.equal((await fetch(`http://127.0.0.1:${port}/posts`)).status, 401, 'nor at its own port')
  await page.context().close()
})

t.test('a post is published once after a sign-out, by a worker that is killed twice', async (t) => {
  const { account, page } = await visitor(t)
  await link(page, 'Allow posting').click()
  await link(page, 'Not now').click()
  t.match(await page.getByRole('alert').textContent(), 'You declined')
  await allow(page, account)
  const image = await attachImage(page)
  t.equal(await schedule(page, 'One\n<b>two</b>'), 'Scheduled.')
  t.equal(await page.locator('#list time').getAttribute('datetime'), '2020-01-01T00:00:00.000Z')
  t.equal(await schedule(page, 'Much later', '2099-01-01T09:00'), 'Scheduled.')
  t.match(await page.locator('#list').textContent(), /<b>two<\/b>.*permission ends before then/s)
  await checkAccessible(t, page, 'the list')
  await button(page, 'Sign out').click()
  await link(page, 'Sign in').waitFor()

  // Each time the PDS does the work, and the worker is dead before the answer can reach it.
  for (const method of ['uploadBlob', 'createRecord']) {
    const worker = start(t, 'start-worker.js')
    let held
    network.pds.on(method, async (call, next) => {
      process.kill(worker.pid, 'SIGSTOP')
      await next()
      if (call.status === 200) held = call
      else process.kill(worker.pid, 'SIGCONT')
    })
    await until(() => held)
    await worker.stop('SIGKILL')
  }
  network.pds.reset()
  t.equal((await published(account)).length, 1)
  const { openPosts } = await import(`${FOLDER}/posts.js`)
  const posts = openPosts(env.APP_DATA_DIR)
  t.teardown(posts.close)
  t.equal(posts.list(account.did)[0].state, 'sending', 'the worker did not hear of it')

  start(t, 'start-worker.js')
  await until(() => posts.list(account.did).some(({ state }) => state === 'published'))
  const records = await published(account)
  t.equal(records.length, 1)
  t.equal(records[0].text, 'One\n<b>two</b>')
  t.match(records[0].embed.images, [{ alt: 'A page', image: { size: image.length } }])
})

t.test('an outage is retried, and ended access is explained and can be restored', async (t) => {
  const { account, page } = await visitor(t)
  await allow(page, account)
  start(t, 'start-worker.js')
  network.pds.on('createRecord', (call) => call.reply(503, { error: 'Down' }))
  await schedule(page, 'Through an outage')
  await listShows(page, 'will keep trying')
  network.pds.reset()
  await listShows(page, 'Published')

  await network.revoke(account.did)
  await schedule(page, 'After a revocation')
  await listShows(page, 'Paused')
  t.match(await page.locator('#list').textContent(), 'Access was withdrawn at your provider')
  t.match(await page.locator('section.warning').textContent(), 'Access was withdrawn')
  await checkAccessible(t, page, 'ended access')
  await allow(page, account, 'Reconnect')
  await button(page, 'Publish now').click()
  await until(async () => (await published(account)).length === 2)
})

t.test('a draft is checked, survives failures, and is scheduled once', async (t) => {
  const { page } = await visitor(t)
  const listed = () => page.locator('article').count()
  t.match(await schedule(page, '   '), 'Write something')
  t.match(await schedule(page, 'a'.repeat(313)), '313 characters')
  t.equal(await schedule(page, '👍🏽'.repeat(200)), 'Scheduled.')
  await button(page, 'Cancel').click()
  await page.getByText('Nothing is scheduled yet').waitFor()

  await web.stop()
  t.match(await schedule(page, 'Kept'), 'Your draft is kept', 'the app is down')
  web = await startWeb()
  await page.context().setOffline(true)
  t.match(await submit(page), 'Your draft is kept', 'the network is cut')
  await page.context().setOffline(false)

  const loseNextReply = () =>
    page.evaluate(() => {
      const send = window.fetch
      window.fetch = async (...args) => {
        window.fetch = send
        await send(...args)
        throw new TypeError('The reply was lost')
      }
    })
  await loseNextReply()
  t.match(await submit(page), 'Your draft is kept')
  await page.reload()
  t.equal(await draft(page).inputValue(), 'Kept')
  t.equal(await submit(page), 'Scheduled.')
  t.equal(await listed(), 1, 'a lost reply, a reload and a retry')

  await loseNextReply()
  await schedule(page, 'Frist')
  t.match(await schedule(page, 'First'), 'An earlier version is in your list')
  t.equal(await listed(), 2)

  const mayAnswer = latch()
  await page.route('**/posts', async (route) => {
    if (route.request().method() === 'GET') return route.abort()
    await mayAnswer
    await route.continue()
  })
  await button(page, 'Schedule').dblclick()
  mayAnswer.open()
  await page.getByText('Scheduled. The list below could not be updated.').waitFor()
  await page.unroute('**/posts')
  await page.reload()
  t.equal(await listed(), 3, 'a double tap')

  await page.evaluate(() => fetch('/logout', { method: 'POST' }).then(() => {}))
  t.match(await schedule(page, 'Still here'), 'You are signed out')
  t.equal(await draft(page).inputValue(), 'Still here')
})

t.test('a form belongs to its account, and one of two accounts can be signed out', async (t) => {
  const { account, page } = await visitor(t)
  await attachImage(page)
  await schedule(page, 'Private')
  const imagePath = await page.locator('#list img').getAttribute('src')
  const second = await network.createAccount()
  const tab = await page.context().newPage()
  await tab.goto(`${bff.url}/posts`)
  await link(tab, 'Add account').click()
  await signIn(tab, second)

  t.match(await schedule(page, 'Mine'), `now signed in as @${second.handle}`)
  await tab.reload()
  t.equal(await tab.locator('article').count(), 0)
  t.equal(await tab.evaluate(async (path) => (await fetch(path)).status, imagePath), 404)
  await button(tab, 'Sign out').click()
  await tab.waitForURL(`${bff.url}/`)
  await button(tab, 'Use it').click()
  await tab.waitForURL(`${bff.url}/posts`)
  t.match(await tab.getByRole('heading', { level: 1 }).textContent(), account.handle)
  t.equal(await submit(page), 'Scheduled.')

  await link(tab, 'Add account').click()
  await signIn(tab, await network.createAccount())
  await button(tab, 'Sign it out').waitFor()
  await checkAccessible(t, tab, 'two accounts')
  await Promise.all([tab.waitForEvent('load'), button(tab, 'Sign it out').click()])
  const session = await tab.evaluate(async () => (await fetch('/session')).json())
  t.equal(session.accounts.length, 1)
  t.not(session.did, account.did)
})

t.test('npm run dev starts both processes', async (t) => {
  await web.stop()
  const dev = await runExample(FOLDER, 'dev', { env, port })
  t.teardown(() => dev.stop())
  await until(() => isListening(port))
  const { page } = await visitor(t)
  await schedule(page, 'With no permission')
  await listShows(page, 'Paused')
  t.match(await page.locator('#list').textContent(), 'had no permission')
})
