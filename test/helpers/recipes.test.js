// Runs the code of docs/frameworks.md as it stands, with the packed package.
import { cpSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import t from 'tap'
import ts from 'typescript'
import { readConfig } from '../../dist/src/config/config.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { createServerClient } from '../../dist/src/server/server.js'
import { findProgram } from '../../scripts/programs.js'
import { NODE_24 } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { installPacked, linkPackage } from '../support/packed.js'
import { relay, startServer } from '../support/server.js'
import { freePort, isListening, ROOT, run, scratch, startProcess, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const port = await freePort()
const settings = { FORWARD_TO: `http://127.0.0.1:${port}`, SCOPE: 'atproto repo:com.example.note' }
const [{ project }, { network, redis, bff, another, signedIn }] = await Promise.all([
  installPacked(),
  realWorld(t, { settings }),
])

/** Saves the first block of code under a heading as a file of the project. */
function save(heading, name, page = 'frameworks') {
  const [, section] = readFileSync(`${ROOT}docs/${page}.md`, 'utf8').split(`# ${heading}\n`)
  writeFileSync(`${project}/${name}`, /```\w+\n(.*?)```/s.exec(section)[1])
  return `${project}/${name}`
}

async function startApp(t, program, file) {
  const env = {
    PATH: process.env.PATH,
    PORT: port,
    BFF_URL: `http://127.0.0.1:${bff.port}`,
    PUBLIC_URL: bff.url,
  }
  const child = startProcess(program, [file], { env })
  t.teardown(() => child.stop())
  await until(() => child.exitCode !== null || isListening(port))
  if (child.exitCode !== null) throw new Error(child.output)
}

t.test('the helper runs with jose alone, and none of the server', async (t) => {
  const bare = scratch()
  const installed = `${bare}/node_modules/atproto-bff`
  cpSync(`${project}/node_modules/atproto-bff`, installed, { recursive: true })
  for (const name of readdirSync(`${installed}/dist/src`))
    if (name !== 'server') rmSync(`${installed}/dist/src/${name}`, { recursive: true })
  linkPackage(bare, 'jose')
  writeFileSync(
    `${bare}/entry.mjs`,
    "console.log(Object.keys(await import('atproto-bff/server')).join())",
  )
  t.same(await run(process.execPath, [`${bare}/entry.mjs`]), {
    code: 0,
    output: 'createBackendClient,createServerClient,newRecordKey\n',
  })
  for (const name of readdirSync(`${installed}/dist/src/server`)) {
    const { importedFiles } = ts.preProcessFile(
      readFileSync(`${installed}/dist/src/server/${name}`, 'utf8'),
    )
    t.same(
      importedFiles.filter(({ fileName }) => !/^(\.\/|jose$)/.test(fileName)),
      [],
      name,
    )
  }
})

t.test('Hono', async (t) => {
  for (const name of ['hono', '@hono/node-server'])
    linkPackage(project, name, `${ROOT}test/network/`)
  await startApp(t, NODE_24, save('Hono', 'app.js'))
  const { account, browser } = await signedIn()
  const submit = (path, body, origin = bff.url) =>
    browser.send('POST', path, {
      body,
      headers: {
        origin,
        'sec-fetch-mode': 'navigate',
        'content-type': 'application/x-www-form-urlencoded',
      },
    })
  t.match((await browser.get('/')).text, `Hello, ${account.handle}`)
  const hidden = (await browser.get('/')).text.matchAll(/name="(did|rkey)" value="(.*?)"/g)
  const fields = Object.fromEntries([...hidden].map(([, name, value]) => [name, value]))
  const note = (more, origin) =>
    submit('/notes', `${new URLSearchParams({ ...fields, ...more })}`, origin)
  t.equal((await note({ text: 'theirs' }, 'https://other.bff-suite.net')).status, 401)
  const { did: otherDid } = await network.createAccount()
  t.match(await note({ text: 'kept', did: otherDid }), { status: 401, text: 'value="kept"' })
  t.equal((await note({ text: '  ' })).status, 400)
  t.equal((await note({ text: 'mine' })).status, 303)
  t.equal((await note({ text: 'mine' })).status, 303, 'sent twice')
  t.match(await note({ text: 'edited' }), { status: 409, text: 'value="edited"' })
  t.match((await browser.get('/?login_error=AccessDenied')).text, 'role="alert"')
  const { json } = await browser.get(
    `/xrpc/com.atproto.repo.listRecords?repo=${account.did}&collection=com.example.note`,
  )
  t.same(
    json.records.map(({ value }) => value.text),
    ['mine'],
  )
  t.has(await submit('/logout', 'return_to=%2F'), { status: 303, location: `${bff.url}/` })
  t.match((await browser.get('/')).text, 'Sign in')
})

t.test('an app in front, with rewrites', async (t) => {
  const linked = { GITHUB_CLIENT_ID: 'id', GITHUB_CLIENT_SECRET: 'secret' }
  const [own] = await another(t, linked)
  process.env.BFF_URL = `http://127.0.0.1:${own.port}`
  const { default: config } = await import(
    save('An app in front, with rewrites', 'next.config.mjs')
  )
  const { beforeFiles } = await config.rewrites()
  for (const { source, destination } of beforeFiles)
    t.equal(destination, process.env.BFF_URL + source)
  const isRewritten = (path) =>
    beforeFiles.some(({ source }) => RegExp(`^${source.replace(':path+', '.+')}$`).test(path))

  const middleware = save('In front of the BFF', 'renewing.mjs', 'forwarding')
  writeFileSync(
    middleware,
    ts.transpile(readFileSync(middleware, 'utf8'), { module: 'ESNext', target: 'ES2023' }),
  )
  const { renewing } = await import(middleware)
  const helper = createServerClient({ url: process.env.BFF_URL })
  const front = await startServer(async (call) => {
    if (isRewritten(call.path)) return relay(call, own.port)
    const request = new Request(own.url + call.path, { headers: call.headers })
    const response = await renewing(
      helper,
      request,
      async () => new Response((await helper.account(request))?.did),
    )
    call.reply(200, await response.text(), Object.fromEntries(response.headers))
  })
  t.teardown(front.close)
  network.hosts.set(new URL(own.url).host, () => front.port)

  const { account, browser } = await signedIn({ url: own.url, port: front.port })
  for (const path of ['/oauth-client-metadata.json', '/jwks.json'])
    t.ok(front.to(path).length, `the PDS asks for ${path}`)
  t.equal((await browser.get('/page')).text, account.did)
  const routes = Object.keys((await browser.get('/bff/openapi.json')).json.paths)
  t.ok(routes.length > 15)
  t.same(
    routes.filter((path) => !isRewritten(path)),
    [],
  )

  const secret = randomId()
  await own.restart({ SECRETS: `${secret},${own.settings.SECRETS}` })
  const before = browser.cookie
  t.match((await browser.get('/page')).headers['cache-control'], 'private')
  t.not(browser.cookie, before, 'the middleware passes on the renewed cookie')
  t.equal(outcome(await browser.whoAmI()), '200')
})

t.test('the app as a service in Compose', async (t) => {
  save('The app as a service in Compose', 'docker-compose.override.yml')
  cpSync(`${ROOT}docker-compose.yml`, `${project}/docker-compose.yml`)
  mkdirSync(`${project}/app`)
  writeFileSync(`${project}/.env`, 'PORT=3100\n')
  const options = { cwd: project, env: { PATH: process.env.PATH } }
  const { code, output } = await run(findProgram('docker-compose'), ['config'], options)
  t.equal(code, 0)
  const [, app, ours] = output.split(/^ {2}(?:app|bff|redis):\n/m)
  t.match(app, 'BFF_URL: http://bff:3100')
  t.notMatch(app, 'ports')
  const [, appPort] = /PORT: \D?(\d+)/.exec(app)
  t.same(readConfig({ FORWARD_TO: /FORWARD_TO: (.*)/.exec(ours)[1] }).forwardTo, [
    { prefix: '', origin: `http://app:${appPort}` },
  ])
  t.match(ours, /depends_on:\s+app:.*\sredis:/s)
})

t.test('Python', async (t) => {
  await startApp(t, findProgram('python3'), save('Python', 'app.py'))
  const { account, browser } = await signedIn()
  t.has((await browser.get('/')).json, { did: account.did, atPds: { handle: account.handle } })
  t.equal((await new Browser(bff).get('/')).status, 401)

  const [{ kid }] = (await browser.get('/bff/jwks.json')).json.keys
  const parts = [
    { alg: 'ES256', kid },
    { iss: bff.url, aud: bff.url, sub: account.did },
    'x'.repeat(62),
  ]
  const forged = parts
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.')
  t.has(await new Browser({ port, url: bff.url }).get('/', { 'bff-identity': forged }), {
    status: 401,
  })

  await bff.restart({ SECRETS: `${randomId()},${bff.settings.SECRETS}` })
  t.equal((await browser.get('/')).json.did, account.did, 'after a change of secret')
  await redis.stop()
  t.has(await browser.get('/'), { status: 503, json: { error: 'StoreUnavailable' } })
})
