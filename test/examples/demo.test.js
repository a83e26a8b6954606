import { readFileSync, rmSync } from 'node:fs'
import t from 'tap'

import { startBff } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { startChromium } from '../support/chromium.js'
import { startServer } from '../support/server.js'
import { freePort, isListening, ROOT, run, startProcess, until } from '../support/util.js'
import { avatarWidth, hydrated, post, signIn, signOut } from './steps.js'

const DEMO = `${ROOT}scripts/demo.js`
const { PATH, HOME } = process.env
const newPage = await startChromium(t, { hosts: new Map() })

async function startDemo(t, args, settings) {
  const PORT = settings?.PORT ?? (await freePort())
  const demo = startProcess(process.execPath, [DEMO, ...args], {
    env: { PATH, HOME, PORT, ...settings },
  })
  t.teardown(() =>
    demo.stop().then(() => rmSync(`${ROOT}.cache/demo/${PORT}`, { recursive: true, force: true })),
  )
  await until(() => demo.exitCode !== null || isListening(PORT), 120_000)
  if (demo.exitCode !== null) throw new Error(demo.output)
  return Object.assign(demo, { port: PORT, url: `http://127.0.0.1:${PORT}` })
}

for (const name of ['nextjs', 'sveltekit']) {
  t.test(
    `one command runs the ${name} example, under PORT and ROUTE_PREFIX, and Ctrl-C ends it all`,
    async (t) => {
      const demo = await startDemo(t, [name], { ROUTE_PREFIX: '/auth' })
      const [, handle, password] = /Sign in as (\S+) with the password (\S+)/.exec(demo.output)
      const page = await newPage()
      await page.goto(demo.url.replace('127.0.0.1', 'localhost'))
      t.equal(await page.getByRole('link', { name: 'Sign in' }).getAttribute('href'), '/auth/login')
      await signIn(page, demo.url, { handle, password })
      t.equal(await page.getByRole('heading', { level: 2 }).textContent(), 'Alice')
      t.equal(await avatarWidth(page), 128)
      await hydrated(page)
      t.match(await post(page, 'Hello'), 'at://did:plc:')
      await signOut(page)

      t.equal(await demo.stop('SIGINT'), 0)
      await t.rejects(isListening(Number(/its own port, (\d+)/.exec(demo.output)[1])), {
        code: 'ECONNREFUSED',
      })
      await page.context().close()
    },
  )
}

t.test('one command runs the scheduler, with its own settings', async (t) => {
  const demo = await startDemo(t, ['scheduler'])
  const stranger = new Browser({ port: demo.port, url: demo.url })
  t.ok(await until(async () => (await stranger.get('/')).status === 200), 'a public landing page')
  t.equal((await stranger.get('/posts')).status, 401)
  const [account] = JSON.parse(
    readFileSync(`${ROOT}.cache/demo/${demo.port}/state.json`, 'utf8'),
  ).accounts
  const member = await stranger.signIn(account)
  t.match(await member.get('/posts'), { status: 200, text: account.handle })
})

t.test('the demo keeps its accounts and sessions across a restart, until --fresh', async (t) => {
  const PORT = await freePort()
  const first = await startDemo(t, [], { PORT })
  const [, handle, password] = /Sign in as (\S+) with the password (\S+)/.exec(first.output)
  const [account] = JSON.parse(
    readFileSync(`${ROOT}.cache/demo/${PORT}/state.json`, 'utf8'),
  ).accounts
  const browser = await new Browser({ port: PORT, url: first.url }).signIn({
    ...account,
    handle,
    password,
  })
  await first.stop('SIGINT')

  const second = await startDemo(t, [], { PORT })
  t.equal((await browser.whoAmI()).json.did, account.did)
  t.equal(outcome(await browser.post('/session/refresh')), '200')
  t.equal(outcome(await (await new Browser(browser.bff).signIn(account)).whoAmI()), '200')
  t.match(await run(process.execPath, [DEMO, '--fresh'], { env: { PATH, PORT } }), {
    code: 1,
    output: 'is in use',
  })
  await second.stop('SIGINT')

  await startDemo(t, ['--fresh'], { PORT })
  t.equal(outcome(await browser.whoAmI()), '401 AuthenticationRequired')
})

t.test('the demo forwards to an app of your own', async (t) => {
  const app = await startServer((call) => call.reply(200, `Mine, at ${call.path}`))
  t.teardown(app.close)
  const demo = await startDemo(t, [], { FORWARD_TO: `http://127.0.0.1:${app.port}` })
  t.equal(await (await fetch(`${demo.url}/page`)).text(), 'Mine, at /page')
})

t.test("the demo's network alone serves a server that you start yourself", async (t) => {
  const demo = startProcess(process.execPath, [DEMO, 'network'], { env: { PATH, HOME } })
  t.teardown(() => demo.stop())
  const [, line] = await until(() => /^export (.*)\n/m.exec(demo.output), 120_000)
  const bff = await startBff(Object.fromEntries(line.split(' ').map((pair) => pair.split('='))))
  t.teardown(() => bff.stop())
  const [account] = JSON.parse(
    readFileSync(`${ROOT}.cache/demo/network/state.json`, 'utf8'),
  ).accounts
  t.equal((await (await new Browser(bff).signIn(account)).whoAmI()).json.handle, 'alice.test')
})

t.test(
  'the demo refuses an unknown example, and an example together with FORWARD_TO',
  async (t) => {
    const demo = (name, settings) =>
      run(process.execPath, [DEMO, name], { env: { PATH, ...settings } })
    t.match(await demo('nuxt'), {
      code: 1,
      output: 'Usage: npm run demo [-- nextjs | sveltekit | scheduler | network]',
    })
    const FORWARD_TO = `http://127.0.0.1:${await freePort()}`
    t.match(await demo('nextjs', { FORWARD_TO }), { code: 1, output: 'Give one or the other' })
  },
)
