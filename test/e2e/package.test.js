import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import fastifyCookie from '@fastify/cookie'
import fastifySession from '@fastify/session'
import Fastify from 'fastify'
import t from 'tap'
import { MemoryStore } from '../../dist/src/drivers/memory.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { production, startBff } from '../support/bff.js'
import { Browser, loginError, outcome } from '../support/browser.js'
import { startNetwork } from '../support/network.js'
import { installPacked, linkPackage } from '../support/packed.js'
import { ROOT, run, until } from '../support/util.js'

const [{ project, bin }, network] = await Promise.all([installPacked(), startNetwork()])
t.teardown(network.close)

t.test('the command runs from the package', async (t) => {
  const bff = await startBff({}, [process.execPath, bin])
  t.teardown(() => bff.stop())
  t.match(await (await fetch(bff.url)).text(), '<title>atproto-bff example')
  t.notOk(existsSync(`${project}/node_modules/atproto-bff/src`))
})

t.test(
  'every link in the package’s manual leads to a page and a heading that it has',
  async (t) => {
    const root = `${project}/node_modules/atproto-bff`
    const prose = (file) => readFileSync(file, 'utf8').replaceAll(/```.*?```/gs, '')
    const anchorOf = (heading) =>
      heading
        .toLowerCase()
        .replaceAll(/[^\w -]/g, '')
        .replaceAll(' ', '-')
    const manual = readdirSync(`${root}/docs`, { recursive: true })
    const pages = ['README.md', ...manual.map((name) => `docs/${name}`)]
    const links = pages
      .filter((page) => page.endsWith('.md'))
      .flatMap((page) =>
        [...prose(`${root}/${page}`).matchAll(/]\((?!https:)(.*?)\)/g)].map(([, to]) => ({
          page,
          to,
        })),
      )
    const dead = links.filter(({ page, to }) => {
      const { pathname, hash } = new URL(to, `file://${root}/${page}`)
      if (!existsSync(pathname)) return true
      return (
        hash &&
        !prose(pathname)
          .match(/(?<=^#+ ).*/gm)
          .map(anchorOf)
          .includes(hash.slice(1))
      )
    })
    t.ok(links.length > 100)
    t.same(dead, [])
  },
)

t.test('the plugin serves a host, and leaves what is the host’s alone', async (t) => {
  writeFileSync(`${project}/entry.js`, "export * as exported from 'atproto-bff'")
  const { exported } = await import(`${project}/entry.js`)
  t.same(Object.keys(exported), ['default'])

  const [events, lines, store, settings] = [
    [],
    [],
    new MemoryStore(systemClock),
    { ...network.settings, ...production() },
  ]
  const app = Fastify({ logger: { stream: { write: (line) => lines.push(line) } } })
  t.teardown(() => app.close())
  await app
    .register(fastifyCookie)
    .register(fastifySession, { secret: 'h'.repeat(32), saveUninitialized: false })
  app.setValidatorCompiler(() => () => ({ error: new Error("the host's validator") }))
  app.setErrorHandler((error, _request, reply) =>
    reply.code(error.statusCode ?? 500).send({ hostSays: error.name }),
  )
  app.addContentTypeParser('text/csv', { parseAs: 'string' }, (_request, text, done) =>
    done(null, text.split(',')),
  )
  const onEvent = async (event) => {
    events.push(event)
    throw new Error('a hook that fails')
  }
  const hostsOwn = {
    PORT: '0',
    HOST: '/run/app.sock',
    TRUST_PROXY: 'true',
    LOG_LEVEL: 'verbose',
    STATIC_DIR: 'none',
  }
  await app.register(exported.default, { settings: { ...settings, ...hostsOwn }, store, onEvent })
  let account
  app.post('/echo', async ({ body }) => ({ body }))
  app.get('/me', async (request, reply) => {
    account = await app.atproto.account(request, reply)
    return { ...account }
  })
  await app.listen({ host: '127.0.0.1', port: 0 })
  const host = { port: app.server.address().port, url: settings.PUBLIC_URL }
  network.hosts.set(new URL(host.url).host, () => host.port)

  const [alice, browser] = [await network.createAccount(), new Browser(host)]
  t.same((await browser.get('/me')).json, {})
  await browser.trySignIn(alice, {}, 'reject')
  await browser.signIn(alice)
  t.same((await browser.post('/echo', { a: 1 })).json, { body: { a: 1 } })
  t.same(
    (await browser.send('POST', '/echo', { body: 'a,b', headers: { 'content-type': 'text/csv' } }))
      .json,
    {
      body: ['a', 'b'],
    },
  )
  t.match(await browser.get('/other'), { status: 404, json: { message: /^Route GET/ } })
  t.has(await browser.get('/me', { origin: 'https://x.test' }), {
    status: 403,
    json: { hostSays: 'CrossOriginRequest' },
  })
  t.equal(outcome(await browser.post('/session/switch', {})), '400 InvalidRequest')
  t.equal((await browser.upload(Buffer.alloc(2_000_000))).json.blob.size, 2_000_000)

  t.has((await browser.get('/me')).json, { did: alice.did, handle: alice.handle })
  const kept = account
  const uploaded = await kept.fetch('/xrpc/com.atproto.repo.uploadBlob', {
    method: 'POST',
    body: new Blob(['abc'], { type: 'text/plain' }),
  })
  t.has((await uploaded.json()).blob, { size: 3, mimeType: 'text/plain' })
  await t.rejects(kept.fetch('/xrpc/com.atproto.server.getServiceAuth'), { name: 'MethodDenied' })
  await t.rejects(kept.fetch('https://x.test/xrpc/a.b.c'), { name: 'InvalidRequest' })
  await t.rejects(kept.fetch('/xrpc/a.b.c', { signal: AbortSignal.abort() }), {
    name: 'AbortError',
  })

  await (await kept.fetch('/xrpc/com.atproto.server.getSession')).body.cancel()
  const failing = new ReadableStream({
    pull: (controller) => controller.error(new Error('the sender left')),
  })
  await t.rejects(kept.fetch('/xrpc/a.b.c', { method: 'POST', body: failing, duplex: 'half' }), {
    name: 'InvalidRequest',
  })
  t.equal(outcome(await browser.send('PUT', '/xrpc/a.b.c')), '404 NotFound')

  // A sign-in whose write is applied, but reported as failed, must leave the old cookie working.
  const callback = await browser.authorize(alice)
  store.swap = async (...given) => {
    const isDone = await MemoryStore.prototype.swap.apply(store, given)
    if (given[0].startsWith('session:') && delete store.swap) throw new Error('the reply was lost')
    return isDone
  }
  t.equal(loginError(await browser.get(callback)), 'StoreUnavailable')
  await until(async () => outcome(await browser.whoAmI()) === '200')
  events.pop()

  store.get = () => Promise.reject(new Error('postgres://user:hunter2@db'))
  t.equal(outcome(await browser.whoAmI()), '503 StoreUnavailable')
  t.equal((await browser.get('/me')).status, 503)
  delete store.get
  await browser.post('/session/refresh')
  await browser.post('/logout')
  await t.rejects(kept.fetch('/xrpc/com.atproto.server.getSession'), { statusCode: 401 })
  t.same(
    events.map(({ type, error, reason }) => [type, error ?? reason].join(' ').trim()),
    ['sign_in_failed AccessDenied', 'signed_in', 'refreshed', 'ended signed_out'],
  )
  t.notMatch(lines.join() + JSON.stringify(browser.seen), /code=|hunter2/)
})

t.test('the snippets in the docs type-check against the package', async (t) => {
  const pages = ['frontend', 'sign-in-page', 'scopes', 'forwarding', 'backends', 'accounts']
    .map((name) => readFileSync(`${ROOT}docs/${name}.md`, 'utf8'))
    .join('\n')
  const snippets = [...pages.matchAll(/```tsx?\n(.*?)```/gs)].map(([, code]) => code)
  t.ok(snippets.length >= 6)
  const misuse = `import type { Options, Store } from 'atproto-bff'
    // @ts-expect-error a store needs all of its methods
    export const store: Store = {}
    // @ts-expect-error only an ending has a reason
    export const options: Options = { onEvent: (event) => event.reason }`
  for (const [index, code] of [...snippets, misuse].entries())
    writeFileSync(`${project}/snippet-${index}.tsx`, code)
  for (const name of ['@atproto/api', '@atproto/lex', '@atcute/client', '@types/react'])
    linkPackage(project, name, `${ROOT}test/network/`)
  linkPackage(project, '@types/node')
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    target: 'ES2023',
    module: 'NodeNext',
    jsx: 'react-jsx',
  }
  writeFileSync(`${project}/tsconfig.json`, JSON.stringify({ compilerOptions, include: ['*.tsx'] }))
  t.same(await run(process.execPath, [`${ROOT}node_modules/typescript/bin/tsc`, '-p', project]), {
    code: 0,
    output: '',
  })
})
