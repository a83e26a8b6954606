import { chmodSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { randomId } from '../../dist/src/lib/ids.js'
import { findProgram } from '../../scripts/programs.js'
import { Browser, loginError, outcome } from '../support/browser.js'
import { startServer } from '../support/server.js'
import {
  freePort,
  isListening,
  ROOT,
  scratch,
  startProcess,
  times,
  until,
} from '../support/util.js'
import { realWorld } from '../support/world.js'

const [INTERNAL_PORT, key, oldKey] = [await freePort(), randomId(), randomId()]
const FRONTEND = 'https://www.bff-suite.net'
const settings = {
  FRONTEND_ORIGINS: FRONTEND,
  INTERNAL_PORT,
  INTERNAL_KEYS: `${key},${oldKey}`,
  SCOPE: 'atproto',
  OPTIONAL_SCOPE: 'transition:generic',
}
const { network, redis, bff, signedIn } = await realWorld(t, { settings })
const { account, browser } = await signedIn()
const internal = new Browser({ port: INTERNAL_PORT, url: 'internal' })
const as = ({ did }, bearer = key) => ({ authorization: `Bearer ${bearer}`, 'bff-account': did })
const CACHEABLE = {
  'cache-control': 'public, max-age=600',
  'cdn-cache-control': 'max-age=600',
  'surrogate-control': 'max-age=600',
}
const backend = await startServer((call) => call.reply(200, call.headers, CACHEABLE))
t.teardown(backend.close)

t.test(
  'verify waives the cross-origin rule only for a navigation that changes nothing',
  async (t) => {
    const ask = (method, mode) =>
      browser.get('/session/verify', {
        'sec-fetch-site': 'cross-site',
        'sec-fetch-mode': mode,
        'x-forwarded-method': method,
      })
    t.has(await ask('GET', 'navigate'), {
      status: 204,
      headers: {
        'bff-did': account.did,
        'bff-handle': account.handle,
        'cache-control': 'no-store',
      },
    })
    for (const pair of [
      ['POST', 'navigate'],
      ['GET', 'no-cors'],
      [undefined, 'navigate'],
    ])
      t.equal(outcome(await ask(...pair)), '403 CrossOriginRequest')
    t.equal(
      outcome(
        await browser.get('/session', {
          'sec-fetch-site': 'cross-site',
          'sec-fetch-mode': 'navigate',
          'x-forwarded-method': 'GET',
        }),
      ),
      '403 CrossOriginRequest',
    )
    t.equal(outcome(await new Browser(bff).get('/session/verify')), '401 AuthenticationRequired')
  },
)

const proxies = {
  caddyfile(recipe, port, cwd) {
    writeFileSync(
      `${cwd}/Caddyfile`,
      `{\nadmin off\ndefault_bind 127.0.0.1\n}\n${recipe.replace('app.your-domain.com', `http://:${port}`)}`,
    )
    return startProcess(findProgram('caddy'), ['run', '--config', 'Caddyfile'], {
      cwd,
      env: { HOME: cwd },
    })
  },
  nginx(recipe, port, cwd) {
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
      .map((name) => `${name}_temp_path ${cwd}/${name};`)
      .join('')
    const server = `server { listen 127.0.0.1:${port}; ${recipe} }`
    writeFileSync(
      `${cwd}/nginx.conf`,
      `daemon off; master_process off; pid ${cwd}/pid; events {} http { access_log off; ${temporary} ${server} }`,
    )
    return startProcess(findProgram('nginx'), ['-e', 'stderr', '-c', `${cwd}/nginx.conf`])
  },
}
const started = {}
for (const [language, start] of Object.entries(proxies)) {
  t.test(`the ${language} recipe in the docs`, async (test) => {
    const [, text] = new RegExp(`\`\`\`${language}\n(.*?)\`\`\``, 's').exec(
      readFileSync(`${ROOT}docs/backends.md`, 'utf8'),
    )
    const [port, cwd] = [await freePort(), scratch()]
    chmodSync(cwd, 0o755)
    const proxy = start(
      text.replace(/:(3000|8000)\b/g, (_, from) => `:${from === '3000' ? bff.port : backend.port}`),
      port,
      cwd,
    )
    t.teardown(() => proxy.stop('SIGKILL'))
    await until(() => proxy.exitCode !== null || isListening(port))
    test.equal(proxy.exitCode, null, proxy.output.slice(-200))
    started[language] = { port, url: bff.url }
    const [member, stranger] = [browser.at(started[language]), new Browser(started[language])]
    const forged = {
      'bff-did': 'did:web:forged.test',
      'bff-handle': 'forged.test',
      bff_did: 'did:web:forged.test',
    }

    const reply = await member.post('/api/notes?a=1', { text: 'x' }, forged)
    test.has(reply.json, {
      'bff-did': account.did,
      'bff-handle': account.handle,
      'content-length': '12',
    })
    test.same([reply.text.includes('forged'), reply.setCookies], [false, []])
    test.has(reply.headers, CACHEABLE, 'a reply with no cookie keeps its caching')
    backend.reset()
    const visit = { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate' }
    test.equal((await stranger.get('/api/notes', forged)).status, 401)
    test.equal(
      (await member.post('/api/notes', {}, { ...visit, 'x-forwarded-method': 'GET' })).status,
      403,
    )
    test.same(backend.calls, [])

    const preflight = {
      origin: FRONTEND,
      'access-control-request-method': 'PUT',
      'access-control-request-headers': 'x-a',
    }
    const ask = (method, headers) => stranger.send(method, '/api/notes?a=%2F', { headers })
    const passed = await ask('OPTIONS', { ...preflight, ...forged, 'bff-other': 'forged' })
    test.has(passed, { status: 200, json: preflight })
    test.notMatch(passed.text, /bff[-_](did|handle|other)/)
    for (const [method, headers] of [
      ['OPTIONS', { origin: FRONTEND }],
      ['OPTIONS', {}],
      ['POST', preflight],
    ])
      test.equal((await ask(method, headers)).status, 401, 'only a preflight skips the check')
    test.same(
      backend.calls.map(({ method, req }) => `${method} ${req.url}`),
      ['OPTIONS /api/notes?a=%2F'],
    )

    test.equal((await member.get('/api/page', visit)).status, 200)
    test.equal((await member.whoAmI()).json.did, account.did)
  })
}

t.test('a key opens the internal listener and nothing else', async (t) => {
  for (const bearer of [key, oldKey])
    t.equal((await internal.whoAmI(as(account, bearer))).json.did, account.did)
  for (const headers of [
    {},
    as(account, ''),
    as(account, key.slice(1)),
    as(account, `${key},${oldKey}`),
    { cookie: browser.cookie },
  ]) {
    for (const path of ['/xrpc/a.b.c', `/accounts/${account.did}/sessions`])
      t.equal(outcome(await internal.get(path, headers)), '401 AuthenticationRequired')
  }
  t.equal(outcome(await new Browser(bff).whoAmI(as(account))), '401 AuthenticationRequired')
  for (const path of ['/metrics', `/accounts/${account.did}/sessions`])
    t.equal(outcome(await new Browser(bff).get(path, as(account))), '404 NotFound')
  t.equal(outcome(await internal.whoAmI(as({ did: account.handle }))), '400 InvalidRequest')
  t.equal(
    outcome(await internal.get('/xrpc/com.atproto.server.getServiceAuth', as(account))),
    '403 MethodDenied',
  )
  t.notMatch(JSON.stringify(network.pds.calls.map((call) => call.headers)) + bff.output(), key)
})

t.test('a backend uses the best live grant, then the next, then gets a clear error', async (t) => {
  const { account: carol, browser: wide } = await signedIn(bff, { scope: 'transition:generic' })
  const narrow = await new Browser(bff).signIn(carol)
  t.equal(
    outcome(await internal.upload('x', as(carol))),
    '200',
    'the wider one, though it is older',
  )

  const doomed = network.pds.to('uploadBlob').at(-1).headers.authorization
  network.pds.intercept = (call, next) => {
    if (call.form?.refresh_token) return call.reply(400, { error: 'invalid_grant' })
    return call.headers.authorization === doomed
      ? call.reply(401, {}, { 'www-authenticate': 'DPoP error="invalid_token"' })
      : next()
  }
  t.same(new Set((await times(5, () => internal.whoAmI(as(carol)))).map(outcome)), new Set(['200']))
  t.equal((await wide.whoAmI()).json.reason, 'revoked')
  network.pds.reset()

  const sessions = `/accounts/${carol.did}/sessions`
  t.match((await internal.get(sessions, as(carol))).json, {
    sessions: { length: 1, 0: { id: String, lastSeenAt: /Z$/ } },
  })
  t.equal(outcome(await internal.send('DELETE', sessions, { headers: as(carol) })), '204')
  t.equal((await narrow.whoAmI()).json.reason, 'ended_elsewhere')
  t.match((await internal.whoAmI(as(carol))).json, {
    error: 'AuthenticationRequired',
    message: 'no live session',
  })
})

t.test(
  'metrics count by bounded labels, and each request and event has one log line',
  async (t) => {
    await browser.post('/session/refresh')
    await new Browser(bff).get('/callback?state=x')
    const answers = [[401, {}, { 'www-authenticate': 'DPoP error="use_dpop_nonce"' }], [429]]
    network.pds.on('a.b.limited', (call) => call.reply(...answers.shift()))
    await browser.get('/xrpc/a.b.limited?secret=query')
    await redis.stop()
    const { 'bff-request-id': id } = (await browser.whoAmI()).headers
    await redis.start()
    await until(async () => outcome(await browser.whoAmI()) === '200')

    const { text } = await internal.get('/metrics')
    const series = [
      'request_duration_seconds_count{route="/xrpc/*",status="2xx"}',
      'sign_ins_total{outcome="ok"}',
      'sign_ins_total{outcome="LoginExpired"}',
      'refreshes_total{outcome="ok"}',
      'sessions_ended_total{reason="revoked"}',
      'sessions_ended_total{reason="ended_elsewhere"}',
      'upstream_rate_limited_total',
      'store_errors_total',
      'nonce_retries_total',
    ]
    const values = Object.fromEntries(text.split('\n').map((line) => line.split(' ')))
    t.same(
      series.filter((name) => !(values[`bff_${name}`] >= 1)),
      [],
    )
    t.notMatch(text, /did:|\.test|a\.b\.limited/)
    t.match(
      bff.logs().filter((line) => line.id === id),
      { length: 1, 0: { level: 'warn', method: 'GET', status: 503, error: 'StoreUnavailable' } },
    )
    t.equal(
      bff.logs().filter((line) => line.msg === 'signed_in' && line.did === account.did).length,
      1,
    )
    t.notMatch(bff.output(), 'secret=query')
  },
)

t.test('OpenAPI comes from the route schemas', async (t) => {
  const { openapi, paths } = (await browser.get('/bff/openapi.json')).json
  t.match(openapi, /^3\./)
  for (const path of [
    '/login',
    '/callback',
    '/session/verify',
    '/session/devices/{id}',
    '/xrpc/{nsid}',
  ])
    t.ok(paths[path], path)
  t.same(paths['/session/switch'].post.requestBody.content['application/json'].schema.required, [
    'did',
  ])
  t.ok(paths['/session'].get.responses[200].content['application/json'].schema.properties.expiresAt)
  t.notMatch(Object.keys(paths).join(), /\*|metrics/)
})

t.test(
  'ALLOWED_ACCOUNTS locks a DID out of everything, and both recipes pass on a renewed cookie, uncached',
  async (t) => {
    const members = await Promise.all([signedIn(), signedIn()])
    await bff.restart({
      ALLOWED_ACCOUNTS: members.map((one) => one.account.did).join(),
      SECRETS: `${randomId()},${bff.settings.SECRETS}`,
    })
    for (const reply of [
      await browser.whoAmI(),
      await browser.get('/session'),
      await browser.get('/session/verify'),
      await internal.whoAmI(as(account)),
      await browser.start(account.handle),
    ]) {
      t.equal(outcome(reply), '403 AccountDenied')
    }
    t.equal(
      loginError(await new Browser(bff).trySignIn(account, { identifier: network.pds.url })),
      'AccountDenied',
    )
    const uncached = {
      caddyfile: ['private, no-store', undefined, undefined],
      nginx: Object.values(CACHEABLE).map((value) => [value, 'private, no-store']),
    }
    for (const [index, [language, proxy]] of Object.entries(started).entries()) {
      const reply = await members[index].browser.at(proxy).get('/api/x')
      t.match(reply, { status: 200, setCookies: { length: 1, 0: /^__Host-Http-session=/ } })
      t.strictSame(
        Object.keys(CACHEABLE).map((name) => reply.headers[name]),
        uncached[language],
        `no cache may keep the cookie that ${language} passes on`,
      )
    }
    t.equal(await bff.stop(), 0)
  },
)
