// What our pages say, and in which language. test/slow/page-languages.test.js has a real browser.
import { writeFileSync } from 'node:fs'
import t from 'tap'
import { generateClientKey } from '../../dist/src/config/client-keys.js'
import { BffError } from '../../dist/src/lib/errors.js'
import { locate } from '../../dist/src/sign-in/locate.js'
import { de } from '../../dist/src/words/de.js'
import { startBff } from '../support/bff.js'
import { approve, Browser, loginError, outcome } from '../support/browser.js'
import { freePort, scratch, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const APP = 'net.bff-suite.app:/signed-in'
const settings = {
  CLIENT_NAME: 'Notes',
  OPTIONAL_SCOPE: 'transition:email',
  NATIVE_REDIRECT_URIS: APP,
}
const { network, bff, another, signedIn } = await fakeWorld(t, { settings })
const PAGE = { accept: 'text/html', 'sec-fetch-mode': 'navigate' }
const pushed = () => network.issuer.to('/oauth/par').at(-1).form
const textOf = ({ text }) =>
  text
    .split('<main>')[1]
    .replace(/<[^>]+>/g, '')
    .replace(/\s+/g, ' ')
const languageOf = ({ text }) => /<html lang="([^"]+)"/.exec(text)[1]
t.beforeEach(() => network.reset())

/** Sends one form of the page, and follows a redirect that stays with us. */
async function submit(browser, page, id, typed = {}) {
  const form = new RegExp(`<form id="${id}".*?</form>`, 's').exec(page.text)[0]
  const hidden = [...form.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)]
  const fields = Object.fromEntries(hidden.map(([, name, value]) => [name, value]))
  const reply = await browser.post('/login', { ...fields, ...typed }, PAGE)
  return reply.location?.startsWith(browser.bff.url) ? browser.get(reply.location, PAGE) : reply
}

async function type(identifier, query = '') {
  const browser = new Browser(bff)
  return submit(browser, await browser.get(`/login?${query}`), 'typed', { identifier })
}

async function endElsewhere(account, at = bff) {
  const other = await new Browser(at).signIn(account)
  await other.post('/logout', { everywhere: true })
}

t.test('our own form fails by a redirect, whose page gives the id of the failure', async (t) => {
  const page = await type('nobody.bff-suite.net', 'return_to=/a&ui_locales=de')
  t.same([page.status, languageOf(page)], [200, 'de'])
  t.match(page.text, 'name="return_to" value="/a"')
  const id = /<code>(.+?)</.exec(page.text)[1]
  await until(() => bff.logs().some((line) => line.id === id && line.error === 'AccountNotFound'))
  const other = await new Browser(bff).post('/login', { identifier: 'nobody.bff-suite.net' })
  t.equal(outcome(other), '400 AccountNotFound')
  t.notMatch(
    (await new Browser(bff).get('/login?login_error=x&failed_request=Call-555')).text,
    'Call',
  )
  t.equal((await type('あ'.repeat(2048))).status, 200)
  const native = await type('oops', `return_to=${APP}&code_challenge=${'c'.repeat(43)}`)
  t.match(textOf(native), 'needs its ending', 'a mistype does not end a native sign-in')
})

t.test('each mistake is named, and none is told to try again', async (t) => {
  const { handle, did } = network.createAccount()
  for (const [typed, expected] of [
    [`https://${handle}`, `Use ${handle}`],
    [`https://${handle}/index.html`, `Use ${handle}`],
    [`https://other.bff-suite.net/profile/${handle}/post/1`, `Use ${handle}`],
    [`other.bff-suite.net/@${handle}`, `Use ${handle}`],
    [`https://other.bff-suite.net/#/at://${did}`, `Use ${did}`],
    ['https://nowhere.bff-suite.net', 'no provider at that address'],
    ['@name@social.bff-suite.net', 'Mastodon address'],
    ['https://social.bff-suite.net/@name', 'Mastodon address'],
    ['nobody.bff-suite.net', 'deactivated account signs in through its provider'],
  ]) {
    const text = textOf(await type(typed))
    t.match(text, expected, typed)
    t.notMatch(text, /try again/i)
  }
  const offered = await submit(new Browser(bff), await type(`https://${handle}`), 'offer')
  t.same([offered.status, pushed().login_hint], [303, handle])
  t.equal(outcome(await new Browser(bff).start(`https://${handle}`)), '502 UpstreamFailure')
  network.issuer.on('/oauth/par', (call) => call.reply(503))
  t.match(textOf(await type(network.issuer.url)), 'trouble reaching your provider')
})

// The test network has no server on port 443, which is where a bare name leads.
t.test("a provider's bare name starts there, and another name stays not found", async (t) => {
  const notFound = new BffError('AccountNotFound', 'No account')
  const parts = {
    identities: { byHandle: () => Promise.reject(notFound) },
    discovery: {
      forAddress: async (origin) =>
        origin === 'https://pds.bff-suite.net' ? {} : Promise.reject(new Error('no provider')),
    },
  }
  const find = (handle) => locate(parts, { kind: 'handle', handle })
  t.same(await find('pds.bff-suite.net'), { origin: 'https://pds.bff-suite.net' })
  await t.rejects(find('typo.bff-suite.net'), notFound)
})

t.test(
  'an account that ended beside another is reported, and comes back in one press',
  async (t) => {
    const { account: bob, browser } = await signedIn()
    const alice = network.createAccount()
    await browser.signIn(alice, { add: true })
    t.equal((await browser.get('/session')).json.ended, undefined)
    await endElsewhere(bob)
    const ended = [{ did: bob.did, handle: bob.handle, reason: 'ended_elsewhere' }]
    t.same((await browser.get('/session')).json.ended, ended)
    t.equal((await browser.get('/session', { 'bff-identity': 'x' })).json.ended, undefined)

    const page = await browser.get('/login')
    t.match(
      textOf(page),
      `again as @${bob.handle} signs nobody out. Any other account takes the place of @${alice.handle}. Continue as @${bob.handle}`,
    )
    await browser.get(await approve((await submit(browser, page, 'returning-0')).location))
    t.equal(pushed().login_hint, bob.handle)
    t.equal((await browser.get('/session')).json.accounts.length, 2)

    await endElsewhere(bob)
    await endElsewhere(alice)
    t.match((await browser.get('/session')).json, {
      error: 'SessionEnded',
      ended: [{ did: alice.did }],
    })
    await browser.signIn(alice)
    await browser.post('/logout', { did: bob.did })
    t.equal((await browser.get('/session')).json.ended, undefined)
    const text = textOf(await browser.get('/login'))
    t.match(text, 'an account that you signed out here signs nobody out')
    t.notMatch(text, bob.handle)
  },
)

t.test('the gate leads to the offer, also for a grant that is refused but kept', async (t) => {
  const [own] = await another(t, { REQUIRE_SIGN_IN: 'true' })
  const [first, second] = [await signedIn(own), await signedIn(own)]
  await endElsewhere(first.account, own)
  await own.restart({ CLIENT_KEYS: generateClientKey() })
  for (const { account, browser } of [first, second]) {
    const text = textOf(await browser.get((await browser.get('/notes', PAGE)).location, PAGE))
    t.match(text, `Continue as @${account.handle}`)
    t.notMatch(text, /You are signed in|Back to/)
  }
})

t.test('a link for more scope says so', async (t) => {
  const { browser, account } = await signedIn()
  const page = await browser.get('/login?scope=transition:email')
  t.match(textOf(page), 'Notes is asking for more permission')
  t.match(page.text, `value="${account.handle}"`)
  t.notMatch(textOf(await browser.get('/login?scope=atproto')), 'more permission')
})

t.test('the language comes from ui_locales, then the header, then the fallback', async (t) => {
  for (const [query, header, expected] of [
    ['', undefined, 'en'],
    ['', 'pt-BR', 'pt'],
    ['', 'it, fr;q=0.2, JA;q=0.8', 'ja'],
    ['', 'de;q=0, *', 'en'],
    ['ui_locales=zz+ko', 'de', 'ko'],
    ['ui_locales=constructor', 'es-419', 'es'],
  ]) {
    const headers = { 'accept-language': header }
    const page = await new Browser(bff).get(`/login?${query}`, headers)
    t.same([languageOf(page), page.headers.vary], [expected, 'accept-language'])
    t.equal(
      (await new Browser(bff).get(`/bff/words.json?${query}`, headers)).json.language,
      expected,
    )
  }
  const { handle } = network.createAccount()
  await new Browser(bff).start(handle, { ui_locales: 'zh-Hant es-419 en-us zh-Hant-TW <x>' })
  t.equal(pushed().ui_locales, 'zh es en-US zh-TW')
  await new Browser(bff).post('/login', { identifier: handle }, { 'accept-language': 'de' })
  t.equal(pushed().ui_locales, undefined)
})

t.test("LOGIN_WORDS stay text, and reach an app's own page", async (t) => {
  const file = `${scratch()}/words.json`
  writeFileSync(file, JSON.stringify({ ar: { AccessDenied: '<i>$& لا</i>' } }))
  const [own] = await another(t, { LOGIN_WORDS: file, LOGIN_LANGUAGES: 'de,ar' })
  const arabic = { 'accept-language': 'ar-EG' }
  const page = await new Browser(own).get('/login?login_error=AccessDenied', arabic)
  t.match(page.text, '<html lang="ar" dir="rtl">')
  t.match(page.text, '&#60;i&#62;$&#38; لا')
  t.has((await new Browser(own).get('/bff/words.json', arabic)).json, {
    errors: { AccessDenied: '<i>$& لا</i>', SessionEnded: de.signedOut },
    fallback: de.notFinished,
  })
  t.equal(languageOf(await new Browser(own).get('/login', { 'accept-language': 'en' })), 'de')
  await own.restart({ LOGIN_PAGE_URL: '/enter' })
  t.equal(
    (await new Browser(own).get('/login?ui_locales=ja')).location,
    `${own.url}/enter?ui_locales=ja`,
  )
  t.equal(
    loginError(await new Browser(own).post('/login', { identifier: 'a' })),
    'InvalidIdentifier',
  )
})

t.test('a browser gets a page where a program gets JSON, with the same status', async (t) => {
  for (const [method, path, expected, json] of [
    ['GET', '/%zz', '400 InvalidRequest'],
    ['GET', '/nothing', '404 NotFound'],
    ['GET', '/session/nothing', '404 NotFound'],
    ['POST', '/logout', '400 InvalidReturnTo', { return_to: '//x.test' }],
  ]) {
    const headers = { ...PAGE, 'accept-language': 'de' }
    const page = await new Browser(bff).send(method, path, { headers, json })
    const plain = await new Browser(bff).send(method, path, { json })
    t.same([outcome(page), outcome(plain), languageOf(page)], [expected, expected, 'de'], path)
    t.match(textOf(page), page.headers['bff-request-id'])
    t.notMatch(textOf(page), plain.json.message)
    t.notMatch(textOf(page), de.tryAgain)
  }
  const { browser } = await signedIn()
  t.match(await browser.get('/logout', PAGE), {
    status: 200,
    text: /Sign out of Notes\?.*action="\/logout"/s,
  })
  t.equal(outcome(await browser.get('/logout')), '404 NotFound')
  t.equal(outcome(await browser.get('/session')), '200')
})

t.test("only development mode shows the developer's hint", async (t) => {
  const FORWARD_TO = `http://127.0.0.1:${await freePort()}`
  const local = await startBff({ ...network.settings, FORWARD_TO })
  t.teardown(() => local.stop())
  t.match(
    textOf(await new Browser(local).get('/', PAGE)),
    /not answering\. Try again.*ECONNREFUSED/,
  )
  const [own] = await another(t, { FORWARD_TO, LOGO_URL: '/logo.png' })
  t.match(textOf(await new Browser(own).get('/', PAGE)), 'not answering. Try again If you ask')
  const form = await new Browser(own).post('/save', {}, { ...PAGE, referer: `${own.url}/edit` })
  t.match(form.text, `href="${own.url}/edit">Back to the page`, 'a link cannot send a form again')
  const { json } = await new Browser(own).get('/oauth-client-metadata.json')
  t.equal(json.logo_uri, `${own.url}/logo.png`)
})
