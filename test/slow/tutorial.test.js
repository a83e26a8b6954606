// Runs the tutorial, and the snippets that a newcomer copies first, as they stand and with the
// packed package.
import { appendFileSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import ts from 'typescript'
import { startBff } from '../support/bff.js'
import { Browser } from '../support/browser.js'
import { consent, startChromium } from '../support/chromium.js'
import { startNetwork } from '../support/network.js'
import { installPacked, installPds } from '../support/packed.js'
import { ROOT, run, scratch } from '../support/util.js'

const [{ project, bin }, network] = await Promise.all([installPacked(), startNetwork()])
t.teardown(network.close)
const newPage = await startChromium(t, network)

function blocks(page, language) {
  const found = readFileSync(ROOT + page, 'utf8').matchAll(/```(\w+)\n(.*?)```/gs)
  return [...found].filter(([, name]) => name === language).map(([, , code]) => code)
}

function folderWith(files) {
  const folder = scratch()
  mkdirSync(`${folder}/public`)
  for (const [name, text] of Object.entries(files)) writeFileSync(`${folder}/${name}`, text)
  return folder
}

async function start(t, folder, settings = {}, args = []) {
  const bff = await startBff(
    { ...network.settings, ENV_FILE: undefined, ...settings },
    [process.execPath, bin, ...args],
    folder,
  )
  t.teardown(() => bff.stop())
  return bff
}

/** From our sign-in page, and back to the app. */
async function signIn(page, url, given) {
  const account = given ?? (await network.createAccount())
  await page.locator('input[name=identifier]').fill(account.handle)
  await page.keyboard.press('Enter')
  await consent(page, account)
  await page.waitForURL(`${url}/`)
  return account
}

t.test('the tutorial, offline, in development mode and then live', async (t) => {
  const [first, live] = blocks('docs/tutorial.md', 'dotenv')
  const files = {
    '.env': first,
    'public/index.html': blocks('docs/tutorial.md', 'html')[0],
    'public/app.js': blocks('docs/tutorial.md', 'js')[0],
  }
  async function use(bff, url, account) {
    const page = await newPage()
    await page.goto(url)
    await page.getByRole('link', { name: 'Sign in' }).click()
    const { handle } = await signIn(page, url, account)
    await page.getByLabel('Note').fill('<b>Milk</b>')
    await page.getByRole('button', { name: 'Save' }).click()
    await page.getByRole('listitem').waitFor()
    await bff.restart()
    await page.reload()
    t.equal(await page.getByRole('listitem').textContent(), '<b>Milk</b>')
    t.equal(await page.getByRole('status').textContent(), `Signed in as ${handle}`)
    await page.getByRole('button', { name: 'Sign out' }).click()
    await page.getByRole('link', { name: 'Sign in' }).waitFor()
  }
  installPds(project)
  const [, , ...args] = blocks('docs/tutorial.md', 'sh')[1].trim().split(' ')
  const [, handle, password] = /sign in as `(.+?)` with the password `(.+?)`/.exec(
    readFileSync(`${ROOT}docs/tutorial.md`, 'utf8'),
  )
  const offline = await start(t, folderWith(files), {}, args)
  await use(offline, offline.url, { handle, password })

  const local = await start(t, folderWith(files))
  await use(local, local.url)

  const [host, folder] = ['notes.bff-suite.net', folderWith(files)]
  appendFileSync(`${folder}/.env`, live.replace('notes.your-domain.com', host))
  const deployed = await start(t, folder)
  network.hosts.set(host, () => deployed.port)
  await use(deployed, `https://${host}`)
  t.match(readFileSync(`${folder}/data/keys.env`, 'utf8'), 'CLIENT_KEYS=')
})

t.test('the README’s page posts when its button is pressed, and not before', async (t) => {
  const folder = folderWith({ 'public/index.html': blocks('README.md', 'html')[0] })
  const [bff, page] = [await start(t, folder, { STATIC_DIR: 'public' }), await newPage()]
  await page.goto(bff.url, { waitUntil: 'commit' })
  await signIn(page, bff.url)
  await page.waitForFunction(() => document.querySelector('button')?.onclick)
  const writes = () => network.pds.to('createRecord').filter(({ status }) => status === 200).length
  const before = writes()
  await page.reload()
  await page.waitForFunction(() => document.querySelector('button')?.onclick)
  await page.getByRole('button', { name: 'Say hello' }).click()
  await page.getByRole('button', { name: 'Posted' }).waitFor()
  t.equal(writes() - before, 1)
})

t.test('the browser helper’s first snippet signs in and out', async (t) => {
  const code = blocks('docs/frontend.md', 'ts')[0].replace('atproto-bff/client', '/bff/client.js')
  const folder = folderWith({ 'public/index.html': `<body><script type="module">${code}</script>` })
  const [bff, page] = [await start(t, folder, { STATIC_DIR: 'public' }), await newPage()]
  await page.goto(bff.url)
  await page.getByRole('button', { name: 'Sign in' }).click()
  const { handle } = await signIn(page, bff.url)
  await page.getByRole('button', { name: `Sign out ${handle}` }).click()
  await page.getByRole('button', { name: 'Sign in' }).waitFor()
  t.equal(await page.evaluate(async () => (await fetch('/session')).status), 401)
})

t.test('the plugin’s snippet', async (t) => {
  const [code] = blocks('docs/backends.md', 'ts')
  writeFileSync(`${project}/app.js`, ts.transpile(code, { module: 'ESNext', target: 'ES2023' }))
  const app = await startBff(network.settings, [process.execPath, `${project}/app.js`])
  t.teardown(() => app.stop())
  const browser = new Browser(app)
  t.match((await browser.get('/')).location, /\/login$/)
  await browser.signIn(await network.createAccount())
  t.same((await browser.get('/')).json, { records: [] })
})

t.test('the unit test on the testing page', async (t) => {
  writeFileSync(`${project}/unit.test.mjs`, blocks('docs/testing.md', 'js')[0])
  t.same(await run(process.execPath, [`${project}/unit.test.mjs`]), { code: 0, output: '' })
})
