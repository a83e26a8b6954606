import { text } from 'node:stream/consumers'
import Fastify from 'fastify'
import t from 'tap'
import atprotoBff from '../../dist/src/index.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { approve, Browser, outcome } from '../support/browser.js'
import { startChromium } from '../support/chromium.js'
import { startProvider } from '../support/fake-provider.js'
import { freePort } from '../support/util.js'
import { realWorld } from '../support/world.js'

const [github, INTERNAL_PORT, INTERNAL_KEYS] = [
  await startProvider(t, 'github'),
  await freePort(),
  randomId(),
]
const settings = {
  SCOPE: 'atproto transition:generic',
  GITHUB_URL: github.url,
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
  INTERNAL_PORT,
  INTERNAL_KEYS,
}
const { network, bff, signedIn } = await realWorld(t, { settings })
const { account, browser } = await signedIn()
const { url } = (await browser.post('/linked/github/login', {}, { accept: 'application/json' }))
  .json
await browser.get(await approve(url))
github.server.intercept = async (call) =>
  call.reply(200, {
    url: call.req.url,
    type: call.headers['content-type'],
    body: await text(call.req),
  })

const host = Fastify()
// Fastify remembers its verdict on the type once a hook has asked for it.
host.addHook('onRequest', async (request) => void request.mediaType)
host.post('/own', async () => 'taken')
await host.register(atprotoBff, {
  settings: { ...bff.settings, INTERNAL_PORT: undefined, INTERNAL_KEYS: undefined },
})
await host.listen({ host: '127.0.0.1', port: 0 })
t.teardown(() => host.close())

const RECORDED = 'video/webm;codecs=vp8,opus'
const embedded = browser.at(host.server.address())
const backend = { authorization: `Bearer ${INTERNAL_KEYS}`, 'bff-account': account.did }
for (const [name, caller, credentials] of [
  ['public', browser],
  ['internal', new Browser({ port: INTERNAL_PORT }), backend],
  ['embedded', embedded],
]) {
  t.test(`${name}: types, bodies, paths and queries cross as they came`, async (t) => {
    t.equal(outcome(await caller.upload(name, { ...credentials, 'content-type': RECORDED })), '200')
    t.equal(network.pds.to('uploadBlob').at(-1).headers['content-type'], RECORDED)
    for (const type of [
      RECORDED,
      'nonsense',
      'a/b; c',
      'a/b, c/d',
      '',
      'application/json',
      undefined,
    ]) {
      for (const [method, body] of [
        ['POST', '{'],
        ['DELETE', '{'],
        ['PUT', ''],
      ]) {
        const headers = { ...credentials, 'content-type': type }
        const { json } = await caller.send(method, '/linked/github/api/x', { body, headers })
        t.same([json.type, json.body], [type, body], `${method} ${type}`)
      }
    }
    // An embedder's router is its own.
    const notUtf8 = caller === embedded ? [] : ['caf%E9', '100%', '%zz?a=1']
    for (const path of ['a%2Fb%20%25%23', 'x?a=%E9&b=%&b=[]', 'x'.repeat(3000), ...notUtf8])
      t.equal(
        (await caller.get(`/linked/github/api/${path}`, credentials)).json.url,
        `/api/v3/${path}`,
      )
  })
}

t.test("an embedder's own routes keep Fastify's check", async (t) => {
  t.equal((await embedded.post('/own', {}, { 'content-type': RECORDED })).status, 415)
})

t.test("a recording from Chromium's MediaRecorder reaches the PDS", async (t) => {
  const page = await (await startChromium(t, network))()
  const cookies = [...browser.cookies].map(([name, value]) => ({
    name,
    value,
    url: bff.url,
    secure: true,
    httpOnly: true,
  }))
  await page.context().addCookies(cookies)
  await page.goto(`${bff.url}/readyz`)
  const { size, blob } = await page.evaluate(async (mimeType) => {
    const canvas = document.createElement('canvas')
    const painting = setInterval(
      () => canvas.getContext('2d').fillRect(0, 0, Math.random() * 99, 9),
      20,
    )
    const recorder = new MediaRecorder(canvas.captureStream(), { mimeType })
    const parts = []
    await new Promise((resolve) => {
      recorder.ondataavailable = ({ data }) => data.size > 0 && resolve(parts.push(data))
      recorder.start(100)
    })
    recorder.stop()
    clearInterval(painting)
    // With no sound track, the parts' own type names the video codec alone.
    const body = new Blob(parts, { type: mimeType })
    const reply = await fetch('/xrpc/com.atproto.repo.uploadBlob', { method: 'POST', body })
    return { size: body.size, ...(await reply.json()) }
  }, RECORDED)
  t.has(blob, { size })
  t.equal(network.pds.to('uploadBlob').at(-1).headers['content-type'], RECORDED)
})
