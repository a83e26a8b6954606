// The browser helper's `upload`, in Chromium against the real PDS.
import t from 'tap'
import { Browser } from '../support/browser.js'
import { startChromium } from '../support/chromium.js'
import { claimsOf } from '../support/util.js'
import { realWorld } from '../support/world.js'

const SERVICE_AUTH_ALLOW = 'pds=com.atproto.repo.uploadBlob'
const { network, bff, another } = await realWorld(t, { settings: { SERVICE_AUTH_ALLOW } })
const newPage = await startChromium(t, network)
const account = await network.createAccount()
const uploads = () => network.pds.to('uploadBlob').filter(({ method }) => method === 'POST')
const schemes = () => uploads().map(({ headers }) => headers.authorization.split(' ')[0])

/**
 * Gives a function that uploads 300 KB from a signed-in page, and aborts at the first progress if
 * asked to.
 */
async function uploaderAt(server) {
  const { cookies } = await new Browser(server).signIn(account)
  const page = await newPage()
  await page
    .context()
    .addCookies(
      [...cookies].map(([name, value]) => ({ name, value, url: server.url, httpOnly: true })),
    )
  await page.goto(`${server.url}/healthz`)
  return (aborts = false) => {
    network.pds.calls = []
    return page.evaluate(
      async ([did, aborts]) => {
        const { createClient } = await import('/bff/client.js')
        const [progress, stop] = [[], new AbortController()]
        const onProgress = (step) => progress.push(step) && aborts && stop.abort()
        const file = new Blob([new Uint8Array(300_000)], { type: 'image/png' })
        const uploading = createClient()
          .account(did)
          .upload(file, { onProgress, signal: stop.signal })
        return uploading.then(
          (blob) => ({ blob, progress: progress.at(-1) }),
          ({ name }) => name,
        )
      },
      [account.did, aborts],
    )
  }
}
const DONE = {
  blob: { $type: 'blob', size: 300_000, mimeType: 'image/png' },
  progress: { loaded: 300_000, total: 300_000 },
}

t.test(
  'it goes straight to the PDS with a one-minute token, and through us if that fails',
  async (t) => {
    const upload = await uploaderAt(bff)
    t.has(await upload(), DONE)
    t.same(schemes(), ['Bearer'])
    const { iat, exp } = claimsOf(uploads()[0].headers.authorization)
    t.same([exp - iat, uploads()[0].headers.origin], [60, bff.url])

    network.pds.on('uploadBlob', (call, next) =>
      call.headers.origin ? call.res.destroy() : next(),
    )
    t.has(await upload(), DONE)
    t.equal(schemes().at(-1), 'DPoP')

    network.pds.on('uploadBlob', (call, next) =>
      call.method === 'POST' ? call.req.resume() : next(),
    )
    t.equal(await upload(true), 'AbortError')
    t.notOk(schemes().includes('DPoP'), 'an abort is not taken for a failure')
    network.pds.reset()
  },
)

t.test('without the pair, or without the scope, it goes through us', async (t) => {
  for (const settings of [{}, { SERVICE_AUTH_ALLOW, SCOPE: 'atproto blob:image/*' }]) {
    t.has(await (await uploaderAt((await another(t, settings))[0]))(), DONE)
    t.same(schemes(), ['DPoP'])
  }
  t.equal(
    await (await uploaderAt((await another(t, { MAX_UPLOAD_BYTES: '10' }))[0]))(),
    'PayloadTooLarge',
  )
})
