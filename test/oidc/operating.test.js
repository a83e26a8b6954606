// The provider beside the commands and the other settings.
import { writeFileSync } from 'node:fs'
import t from 'tap'
import { Doctor } from '../../dist/src/commands/doctor.js'
import { readConfig } from '../../dist/src/config/config.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { createNet } from '../../dist/src/net/net.js'
import { CLI, cli, deploy, NODE_24, onFolder, production, startBff } from '../support/bff.js'
import { Browser } from '../support/browser.js'
import { startNetwork } from '../support/network.js'
import { startRedis } from '../support/redis.js'
import { relay, startServer } from '../support/server.js'
import { scratch } from '../support/util.js'
import { answerIn, Product, userInfo, VISIT } from './product.js'

const [network, redis] = await Promise.all([startNetwork(), startRedis()])
t.teardown(() => Promise.all([network.close(), redis.stop()]))
const wiki = new Product('wiki')
const withWiki = { OIDC_CLIENTS: 'wiki', ...wiki.settings() }
const [bff] = await deploy(t, network, {
  ...production(),
  ...onFolder(),
  ...withWiki,
  LOGIN_PAGE_URL: '/enter',
})
const account = await network.createAccount()

t.test("a request goes by way of the app's own sign-in page", async (t) => {
  const browser = new Browser(bff)
  const sent = await wiki.authorize(browser, { login_hint: account.handle })
  const page = await browser.get(sent.location, VISIT)
  t.match(page.location, `${bff.url}/enter?`)
  const { identifier, ...carried } = answerIn(page)
  t.same([identifier, carried.add], [account.handle, 'true'])
  const returned = await browser.trySignIn(account, carried)
  const { code } = answerIn(await browser.get(returned.location, VISIT))
  t.equal((await wiki.redeem(bff, code)).status, 200)
})

t.test('`doctor` checks the discovery document and the keys', async (t) => {
  const { host } = new URL(bff.url)
  const front = await startServer((call) => relay(call, bff.port), { tls: true })
  t.teardown(front.close)
  network.dns.a[host] = ['127.0.0.1']
  // In this process, so that the public address can be moved off port 443.
  async function finding() {
    const config = readConfig({ ...bff.settings, ALLOW_PRIVATE_HOSTS: `localhost,${host}` })
    const net = createNet(config)
    const request = (url, options) =>
      net.request(url.replace(bff.url, `${bff.url}:${front.port}`), options)
    const lines = []
    await new Doctor(config, { ...net, request }, systemClock, (line) => lines.push(line)).examine()
    await net.close()
    return lines.find((line) => line.includes('OpenID Connect discovery'))
  }
  t.match(await finding(), /^ok/)
  front.on('/openid-configuration', (call) => call.reply(200, { issuer: 'https://old.test' }))
  t.match(await finding(), /^FAIL.*issuer is "https:\/\/old.test"/s)
  for (const path of ['/openid-configuration', '/oidc/jwks.json']) {
    front.on(path, (call) => call.reply(404))
    t.match(await finding(), /^FAIL/, path)
  }
})

t.test('`move-store` keeps the RSA key and the access tokens', async (t) => {
  const browser = await new Browser(bff).signIn(account)
  const { access_token } = await wiki.signIn(browser)
  const keys = async () => (await browser.get('/bff/oidc/jwks.json')).json.keys
  const before = await keys()
  await bff.stop()
  const moved = await cli(['move-store'], { ...bff.settings, REDIS_URL: redis.url })
  t.match(moved, { code: 0, output: /Moved \d+ records/ })
  await bff.start({ REDIS_URL: redis.url })
  t.same([before.length, await keys()], [1, before])
  t.equal((await userInfo(bff, access_token)).json.sub, account.did)
})

t.test('with no OIDC_CLIENTS, nothing of the provider is loaded', async (t) => {
  const spy = `${scratch()}/spy.mjs`
  writeFileSync(
    spy,
    `import { registerHooks } from 'node:module'
    registerHooks({ load: (url, context, next) => (console.log(url), next(url, context)) })`,
  )
  for (const [settings, isLoaded, status] of [
    [withWiki, true, 200],
    [{}, false, 404],
  ]) {
    const all = { ...production(redis), ...settings }
    const one = await startBff(all, [NODE_24, '--import', spy, CLI])
    const reply = await new Browser(one).get('/bff/oidc/.well-known/openid-configuration')
    await one.stop()
    t.match(one.output(), '/features/linked/', 'the spy sees what is loaded')
    t.same([one.output().includes('/features/oidc/'), reply.status], [isLoaded, status])
  }
})
