// The tests that both frameworks must pass. They run on a copy of the example, as someone's own
// project would be.
import { readFileSync, writeFileSync } from 'node:fs'
import { startBff } from '../support/bff.js'
import { Browser } from '../support/browser.js'
import { pageWith, startChromium } from '../support/chromium.js'
import { runExample, startExample } from '../support/example.js'
import { createProfile } from '../support/profile.js'
import { startServer } from '../support/server.js'
import { freePort, ROOT, run, scratch, until } from '../support/util.js'
import { realWorld } from '../support/world.js'
import { copyOut } from './copy.js'
import { testImpatience } from './impatient.js'
import { avatarWidth, hydrated, post, signIn, signOut } from './steps.js'

const NAME = 'Ann <b>&</b> Co'
const SIBLING = 'https://other.bff-suite.net'

/**
 * `pageFile` holds the words "Sign out", which the hot reload changes. `variant` has a `name`, and
 * an `apply(folder)` that makes another kind of project, which must build and post as well.
 */
export async function testExample(t, name, pageFile, variant) {
  const folder = copyOut(name)
  const refusedHosts = `${scratch()}/refused`
  writeFileSync(refusedHosts, '')
  const env = {
    PATH: process.env.PATH,
    HOME: scratch(),
    NODE_OPTIONS: `--require "${ROOT}test/examples/loopback-only.cjs"`,
    REFUSED_HOSTS_FILE: refusedHosts,
  }
  const { network, redis, bff } = await realWorld(t)
  const newPage = await startChromium(t, network)

  async function startApp(t, script, bffPort) {
    const app = await startExample(folder, script, {
      env: { ...env, BFF_URL: `http://127.0.0.1:${bffPort}` },
    })
    t.teardown(() => app.stop())
    // Linux lists listeners as hexadecimal address:port, with the state 0A.
    const listener = new RegExp(`(\\w+):${app.port.toString(16).toUpperCase()} \\w+:0000 0A`, 'g')
    // On a busy machine one reading can miss the listener.
    const addresses = await until(async () => {
      const { output } = await run('cat', ['/proc/net/tcp', '/proc/net/tcp6'])
      const found = [...output.matchAll(listener)].map(([, address]) => address)
      return found.length > 0 && found
    }, 60_000)
    t.same(addresses, ['0100007F'], 'it listens on 127.0.0.1 alone')
    return app
  }

  async function newPerson() {
    const account = await network.createAccount()
    await createProfile(network, account, NAME)
    return account
  }

  async function postsOf({ did }) {
    const query = `repo=${did}&collection=app.bsky.feed.post`
    const { records } = await (
      await fetch(`${network.pds.url}/xrpc/com.atproto.repo.listRecords?${query}`)
    ).json()
    return records.map(({ uri, value }) => ({ uri, text: value.text }))
  }

  /** Signs in and posts, with JavaScript, and leaves the page open. */
  async function visit(t, page, origin) {
    const [account, seen] = [await newPerson(), { requests: [], errors: [] }]
    t.teardown(() => page.context().close())
    page.on('request', (request) => seen.requests.push(request))
    page.on(
      'pageerror',
      (error) => page.url().startsWith(origin) && seen.errors.push(error.message),
    )
    await page.goto(origin)
    await hydrated(page)
    await page.getByRole('link', { name: 'Sign in' }).hover()
    await signIn(page, origin, account)
    const logins = seen.requests.filter((request) => request.url().startsWith(`${origin}/login`))
    t.same(
      [...new Set(logins.map((request) => request.resourceType()))],
      ['document'],
      'the router leaves /login alone',
    )
    t.equal(await page.getByRole('heading', { level: 2 }).textContent(), NAME)
    t.equal(await avatarWidth(page), 128)

    await hydrated(page)
    const notice = await post(page, 'Hello <b>there</b>')
    const posts = await postsOf(account)
    t.same(
      posts.map(({ text }) => text),
      ['Hello <b>there</b>'],
    )
    t.match(notice, posts[0].uri)
    t.equal(
      seen.requests.findLast((request) => request.method() === 'POST').resourceType(),
      'fetch',
      'a script sent it',
    )
    t.notMatch(await page.content(), /eyJ[\w-]+\.eyJ/, 'the identity is not in the page')
    t.same(seen.errors, [])
    const origins = new Set(seen.requests.map((request) => new URL(request.url()).origin))
    t.same([...origins].sort(), [origin, network.pds.url].sort(), 'the page needs no other site')
    return account
  }

  await t.test('in development, with a hot reload', async (t) => {
    const PORT = await freePort()
    const app = await startApp(t, 'dev', PORT)
    const local = await startBff({ ...network.settings, PORT, FORWARD_TO: app.url })
    t.teardown(() => local.stop())
    const [page, sockets] = [await newPage(), new Set()]
    page.on('websocket', (socket) => sockets.add(new URL(socket.url()).host))
    await visit(t, page, local.url)

    await page.evaluate(() => Object.assign(window, { isSameDocument: true }) && undefined)
    const [path, source] = [`${folder}/${pageFile}`, readFileSync(`${folder}/${pageFile}`, 'utf8')]
    writeFileSync(path, source.replace('Sign out', 'Sign out, reloaded'))
    t.teardown(() => writeFileSync(path, source))
    await page.getByRole('button', { name: 'Sign out, reloaded' }).waitFor()
    t.ok(await page.evaluate(() => window.isSameDocument), 'the edit arrived without a page load')
    t.same([...sockets], [`127.0.0.1:${PORT}`], 'its WebSocket went through the BFF')
    await signOut(page)
  })

  async function build() {
    const child = await runExample(folder, 'build', { env })
    if ((await child.exited) !== 0) throw new Error(child.output)
  }

  await t.test('as a production build, under https', async (t) => {
    await build()
    const app = await startApp(t, 'start', bff.port)
    await bff.restart({ FORWARD_TO: app.url })

    /** A page that is signed in, by a quicker way than the consent screen. */
    async function signedInPage(t, options) {
      const [account, page] = [await newPerson(), await newPage(options)]
      t.teardown(() => page.context().close())
      const cookie = {
        name: '__Host-Http-session',
        url: bff.url,
        secure: true,
        httpOnly: true,
        sameSite: 'Lax',
      }
      const value = (await new Browser(bff).signIn(account)).cookies.get(cookie.name)
      await page.context().addCookies([{ ...cookie, value }])
      return { account, page, response: await page.goto(bff.url) }
    }

    await t.test('sign in, post and sign out', async (t) => {
      const page = await newPage()
      const account = await visit(t, page, bff.url)
      await signOut(page)
      t.equal(page.url(), `${bff.url}/`)
      t.ok(
        await until(async () => (await network.grants(account.did)).length === 0),
        'the grant is revoked',
      )
    })

    await t.test('with no JavaScript', async (t) => {
      const { account, page, response } = await signedInPage(t, { javaScriptEnabled: false })
      t.match(response.headers()['cache-control'], /private.*no-store/)
      t.equal(await page.getByRole('heading', { level: 2 }).textContent(), NAME)
      t.match(
        await page.getByAltText('Your avatar').getAttribute('src'),
        `${network.pds.url}/xrpc/`,
      )
      await post(page, 'Plain')
      t.match(await postsOf(account), [{ text: 'Plain' }])
      await signOut(page)
      t.equal(page.url(), `${bff.url}/`)
      t.same(await page.context().cookies(bff.url), [])
    })

    for (const javaScriptEnabled of [true, false]) {
      await t.test(
        `a failed write is shown and keeps the text, ${javaScriptEnabled ? 'with' : 'without'} JavaScript`,
        async (t) => {
          const { account, page } = await signedInPage(t, { javaScriptEnabled })
          if (javaScriptEnabled) await hydrated(page)
          t.teardown(() => network.pds.reset())
          network.pds.on('createRecord', (call) =>
            call.reply(400, { error: 'InvalidRequest', message: 'No <i>room</i>' }),
          )
          t.equal(await post(page, 'Keep me', 'alert'), "Your account's server refused this post.")
          t.equal(await page.getByLabel('New public post').inputValue(), 'Keep me')

          network.pds.reset()
          await page.context().clearCookies()
          await page.getByRole('button', { name: 'Post' }).click()
          await page.getByText('is no longer the account in use').waitFor()
          t.equal(await page.getByLabel('New public post').inputValue(), 'Keep me')
          t.same(await postsOf(account), [])
        },
      )
    }

    await t.test(
      "a copy of the form on a sibling site, which gets the visitor's cookie, writes nothing",
      async (t) => {
        const { account, page } = await signedInPage(t, { javaScriptEnabled: false })
        const form = await page
          .locator('form:has(textarea)')
          .evaluate((element) => element.outerHTML)
        const copy = form
          .replace(/ action="[^"]*"/, '')
          .replace('<form', `<form action="${bff.url}/"`)
        const sibling = await startServer((call) =>
          call.reply(200, copy, { 'content-type': 'text/html' }),
        )
        t.teardown(sibling.close)
        network.hosts.set(new URL(SIBLING).host, () => sibling.port)
        await page.goto(SIBLING)
        await page.getByLabel('New public post').fill('Not mine')
        const [answer] = await Promise.all([
          page.waitForResponse(`${bff.url}/`),
          page.getByRole('button').click(),
        ])
        t.match(await answer.request().allHeaders(), { cookie: /session/, origin: SIBLING })
        t.notOk(answer.ok())
        t.same(await postsOf(account), [])
      },
    )

    await testImpatience(t, { network, bff, newPage, postsOf })

    await t.test('when the PDS is down, the page does without the profile', async (t) => {
      const earlier = await signedInPage(t)
      t.teardown(() => network.pds.reset())
      network.pds.on('getRecord', (call) => call.reply(500, 'down'))
      const { account, page } = await signedInPage(t)
      t.equal(await page.getByRole('heading', { level: 2 }).textContent(), account.handle)

      await earlier.page.reload()
      const heading = earlier.page.getByRole('heading', { level: 2 })
      t.equal(await heading.textContent(), NAME, 'a profile that was just read is still shown')
    })

    await t.test('when Redis is down, the page says so and does not offer a sign-in', async (t) => {
      const { page } = await signedInPage(t)
      await hydrated(page)
      await redis.stop()
      t.match(await post(page, 'Keep me', 'alert'), 'The service is unavailable')
      t.equal(await page.getByLabel('New public post').inputValue(), 'Keep me')
      await page.goto(bff.url)
      t.match(
        await page.locator('main [role=alert]').textContent(),
        'We cannot tell who is signed in',
      )
      t.equal(await page.getByRole('link', { name: 'Sign in' }).count(), 0)
    })
  })

  await t.test(variant.name, async (t) => {
    variant.apply(folder)
    await build()
    const PORT = await freePort()
    const app = await startApp(t, 'start', PORT)
    const local = await startBff({ ...network.settings, PORT, FORWARD_TO: app.url })
    t.teardown(() => local.stop())
    const account = await newPerson()
    const browser = await new Browser(local).signIn(account)
    const page = await pageWith(newPage, browser, { javaScriptEnabled: false })
    t.teardown(() => page.context().close())
    await page.goto(local.url)
    t.match(await post(page, 'Plain'), `at://${account.did}/`)
  })

  t.equal(readFileSync(refusedHosts, 'utf8'), '', 'the framework tried no connection off loopback')
}
