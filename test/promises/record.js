// Records what a release stores and offers: `node test/promises/record.js <built checkout> <its
// commit>`. Every key, token and cookie in the result is made for the occasion, and opens nothing
// but the stand-in servers.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { startApp } from '../forward/app.js'
import { deploy, onFolder, production } from '../support/bff.js'
import { approve, Browser } from '../support/browser.js'
import { startRedis } from '../support/redis.js'
import { freePort } from '../support/util.js'
import { AGELESS, readSurface, startServers } from './release.js'

const [root, commit] = process.argv.slice(2)
const noTeardown = { teardown() {} }
const [{ network, github }, redis] = await Promise.all([startServers(noTeardown), startRedis()])
const { PUBLIC_URL, CLIENT_KEYS, SECRETS } = production()
const settings = {
  PUBLIC_URL,
  CLIENT_KEYS,
  SECRETS,
  GITHUB_URL: github.url,
  GITHUB_CLIENT_ID: 'id',
  GITHUB_CLIENT_SECRET: 'client-secret',
  NATIVE_REDIRECT_URIS: 'com.example.app:/signed-in',
}
const app = await startApp(noTeardown)
const command = [process.execPath, `${root}/dist/src/cli.js`]
const running = {
  ...settings,
  REDIS_URL: redis.url,
  INTERNAL_PORT: await freePort(),
  FORWARD_TO: app.url,
}
const [bff] = await deploy(noTeardown, network, running, 1, command)
const [alice, bob, carol, dave] = Array.from({ length: 4 }, () => network.createAccount())

const browser = await (await new Browser(bff).signIn(alice)).signIn(bob, { add: true })
const linking = await browser.post('/linked/github/login', {}, { accept: 'application/json' })
await browser.get(await approve(linking.json.url))

const [phone, verifier] = [new Browser(bff), randomId()]
const native = await phone.trySignIn(carol, {
  return_to: settings.NATIVE_REDIRECT_URIS,
  code_challenge: sha256(verifier),
})
const code = new URL(native.location).searchParams.get('code')
const { token } = (await phone.post('/session/token', { code, code_verifier: verifier })).json

const newcomer = new Browser(bff)
const callback = await newcomer.authorize(dave, { return_to: '/welcome' })

const identity = (await browser.get('/')).json.headers['bff-identity']
const identityKeys = (await browser.get('/bff/jwks.json')).json

/** A data folder with generated keys, whose server is killed, so that its log is not merged. */
async function recordFolder() {
  const own = { ...production(), ...onFolder(), ...AGELESS }
  const [server] = await deploy(noTeardown, network, own, 1, command)
  const [stays, leaves] = [network.createAccount(), network.createAccount()]
  const stayer = await new Browser(server).signIn(stays)
  await stayer.post('/session/refresh', {})
  const leaver = await new Browser(server).signIn(leaves)
  await leaver.copy().post('/logout', {})
  await server.stop('SIGKILL')
  return {
    publicUrl: own.PUBLIC_URL,
    account: stays,
    cookies: [...stayer.cookies],
    signedOutCookies: [...leaver.cookies],
    files: packFiles(own.DATA_DIR, readdirSync(own.DATA_DIR)),
  }
}

function packFiles(folder, names) {
  const pack = (name) => gzipSync(readFileSync(`${folder}/${name}`)).toString('base64')
  return Object.fromEntries(names.map((name) => [name, pack(name)]))
}

const helperFolder = `${root}/dist/src/server`
const helperNames = readdirSync(helperFolder).filter((name) => name.endsWith('.js'))

const release = {
  identity: { token: identity, keys: identityKeys },
  serverHelper: packFiles(helperFolder, helperNames),
  folder: await recordFolder(),
  settings,
  accounts: { alice, bob, carol, dave },
  cookies: [...browser.cookies],
  token,
  signIn: { cookies: [...newcomer.cookies], callback },
  records: await redis.dump(),
  servers: { network: network.state(), github: github.grants },
  surface: await readSurface(root, bff),
}
writeFileSync(new URL(`${commit}.json`, import.meta.url), `${JSON.stringify(release, null, 2)}\n`)
process.exit()
