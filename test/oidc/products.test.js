// Real libraries sign in through us, against the real PDS. Each checks our answers in its own way.
import t from 'tap'
import { Agent, buildConnector, setGlobalDispatcher } from 'undici'
import { randomId } from '../../dist/src/lib/ids.js'
import {
  Auth,
  betterAuth,
  genericOAuth,
  memoryAdapter,
  openid,
} from '../network/sign-in-libraries.js'
import { deploy, onFolder, production } from '../support/bff.js'
import { Browser } from '../support/browser.js'
import { startNetwork } from '../support/network.js'
import { relay, startServer } from '../support/server.js'
import { answerIn, Product, VISIT, viaSignInPage } from './product.js'

const [plain, authjs, better] = ['plain', 'authjs', 'better'].map((id) => new Product(id))
const network = await startNetwork()
t.teardown(() => network.close())
const [bff] = await deploy(t, network, {
  ...production(),
  ...onFolder(),
  OIDC_CLIENTS: 'plain,authjs,better',
  ...plain.settings({ REDIRECT_URIS: 'https://plain.bff-suite.net/callback' }),
  ...authjs.settings({ REDIRECT_URIS: 'https://authjs.bff-suite.net/auth/callback/atproto' }),
  ...better.settings({ REDIRECT_URIS: 'https://better.bff-suite.net/api/auth/callback/atproto' }),
})
const issuer = `${bff.url}/bff/oidc`

// The libraries use the global `fetch`, in which every https address now leads to the product.
const terminator = await startServer((call) => relay(call, bff.port), { tls: true })
t.teardown(() => terminator.close())
const connector = buildConnector({})
setGlobalDispatcher(
  new Agent({
    connect(options, done) {
      const port = options.protocol === 'https:' ? terminator.port : options.port
      connector({ ...options, hostname: '127.0.0.1', port }, done)
    },
  }),
)

/** A new person follows a product's redirect and signs in. `callback` is their way back. */
async function signInFrom(address) {
  const [browser, account] = [new Browser(bff), await network.createAccount()]
  const { location } = await viaSignInPage(browser, await browser.get(address, VISIT), account)
  return { browser, account, callback: location }
}

/** One person's visits to a product that answers a `Request`, with that product's cookies. */
function visitorOf(origin, handle) {
  const jar = new Map()
  return async (address, json) => {
    const cookie = [...jar].map((pair) => pair.join('=')).join('; ')
    const response = await handle(
      new Request(new URL(address, origin), {
        method: json ? 'POST' : 'GET',
        headers: { cookie, origin, 'content-type': 'application/json' },
        body: JSON.stringify(json),
      }),
    )
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line)
      jar.set(name, value)
    }
    return response
  }
}

t.test('openid-client signs in, reads userinfo and signs out', async (t) => {
  const config = await openid.discovery(new URL(issuer), plain.id, plain.secret)
  // Without this it would not check the ID token's signature.
  openid.enableNonRepudiationChecks(config)
  const start = openid.buildAuthorizationUrl(config, {
    redirect_uri: 'https://plain.bff-suite.net/callback',
    scope: 'openid profile',
    max_age: '600',
    code_challenge: await openid.calculatePKCECodeChallenge(plain.verifier),
    code_challenge_method: 'S256',
  })
  const { browser, account, callback } = await signInFrom(start.href)
  const tokens = await openid.authorizationCodeGrant(config, new URL(callback), {
    pkceCodeVerifier: plain.verifier,
    maxAge: 600,
  })
  const claims = { sub: account.did, handle: account.handle, email: undefined }
  const userInfo = () => openid.fetchUserInfo(config, tokens.access_token, account.did)
  t.has(tokens.claims(), claims)
  t.has(await userInfo(), claims)

  const end = openid.buildEndSessionUrl(config, {
    id_token_hint: tokens.id_token,
    post_logout_redirect_uri: plain.logoutUri,
  })
  t.equal((await browser.get(end.href, VISIT)).location, plain.logoutUri)
  await t.rejects(userInfo(), { status: 401, code: 'OAUTH_WWW_AUTHENTICATE_CHALLENGE' })
})

t.test('Auth.js signs in', async (t) => {
  const client = { clientId: authjs.id, clientSecret: authjs.secret }
  const accountIds = []
  const config = {
    secret: randomId(),
    trustHost: true,
    basePath: '/auth',
    providers: [{ id: 'atproto', name: 'atproto', type: 'oidc', issuer, ...client }],
    events: { signIn: ({ account }) => accountIds.push(account.providerAccountId) },
  }
  const visit = visitorOf('https://authjs.bff-suite.net', (request) => Auth(request, config))
  const { csrfToken } = await (await visit('/auth/csrf')).json()
  const started = await visit('/auth/signin/atproto', { csrfToken })
  const { account, callback } = await signInFrom(started.headers.get('location'))
  await visit(callback)
  const { user } = await (await visit('/auth/session')).json()
  t.match(user, { name: account.handle, email: /^[\da-f]{32}@atproto\.invalid$/ })
  t.same(accountIds, [account.did])
})

t.test('better-auth keeps two people apart, and signs out with only a hint', async (t) => {
  const baseURL = 'https://better.bff-suite.net'
  const tables = { user: [], session: [], account: [], verification: [] }
  const provider = {
    providerId: 'atproto',
    discoveryUrl: `${issuer}/.well-known/openid-configuration`,
    clientId: better.id,
    clientSecret: better.secret,
    scopes: ['openid', 'profile', 'email'],
  }
  const { handler } = betterAuth({
    baseURL,
    secret: randomId(),
    database: memoryAdapter(tables),
    telemetry: { enabled: false },
    plugins: [genericOAuth({ config: [provider] })],
  })
  async function signIn() {
    const visit = visitorOf(baseURL, handler)
    const started = await visit('/api/auth/sign-in/social', { provider: 'atproto' })
    const person = await signInFrom((await started.json()).url)
    await visit(person.callback)
    const { user } = await (await visit('/api/auth/get-session')).json()
    return { ...person, visit, user }
  }
  const [first, second] = [await signIn(), await signIn()]
  t.same(
    tables.account.map(({ accountId, userId }) => [accountId, userId]),
    [first, second].map(({ account, user }) => [account.did, user.id]),
  )
  t.same(
    tables.user.map(({ name }) => name),
    [first.account.handle, second.account.handle],
  )

  const { url } = await (await first.visit('/api/auth/sign-out', {})).json()
  t.same(Object.keys(answerIn({ location: url })), ['id_token_hint'])
  t.equal((await first.browser.get(url, VISIT)).status, 200)
  t.same(
    [(await first.browser.whoAmI()).status, (await second.browser.whoAmI()).status],
    [401, 200],
  )
})
