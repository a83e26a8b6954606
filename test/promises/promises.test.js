// The two promises, checked against each release that record.js has recorded in this folder.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import t from 'tap'
import { randomId } from '../../dist/src/lib/ids.js'
import { startApp } from '../forward/app.js'
import { CLI, deploy, NODE_24, startBff } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { linkPackage } from '../support/packed.js'
import { startRedis } from '../support/redis.js'
import { claimsOf, freePort, ROOT, scratch } from '../support/util.js'
import { AGELESS, readSurface, startServers } from './release.js'

const recorded = readdirSync(`${ROOT}test/promises`).filter((name) => name.endsWith('.json'))
t.same(recorded, ['d85d292.json', 'f52bee8.json'])

function unpackFiles(files) {
  const folder = scratch()
  for (const [name, packed] of Object.entries(files)) {
    writeFileSync(`${folder}/${name}`, gunzipSync(Buffer.from(packed, 'base64')), { mode: 0o600 })
  }
  return folder
}

for (const name of recorded) {
  t.test(`the release ${name}`, async (t) => {
    const release = JSON.parse(readFileSync(`${ROOT}test/promises/${name}`))
    const { alice, bob, carol, dave } = release.accounts
    const [{ network }, redis] = await Promise.all([startServers(t, release.servers), startRedis()])
    t.teardown(redis.stop)
    for (const [key, value] of Object.entries(release.records)) {
      if (!Array.isArray(value)) await redis.call('set', key, value)
      else for (const member of value) await redis.call('zadd', key, Date.now() + 600_000, member)
    }
    const app = await startApp(t)
    const [bff] = await deploy(t, network, {
      FORWARD_TO: app.url,
      ...release.settings,
      REDIS_URL: redis.url,
      INTERNAL_PORT: await freePort(),
      INTERNAL_KEYS: randomId(),
      ...AGELESS,
    })
    const withCookies = (cookies) => Object.assign(new Browser(bff), { cookies: new Map(cookies) })
    const browser = withCookies(release.cookies)

    t.test('two accounts behind one cookie call their PDS, and refresh', async (t) => {
      t.same((await browser.get('/session')).json.accounts, [
        { ...alice, active: false },
        { ...bob, active: true },
      ])
      for (const { did } of [alice, bob]) {
        t.equal((await browser.whoAmI({ 'bff-account': did })).json.did, did)
        t.equal((await browser.post('/session/refresh', {}, { 'bff-account': did })).json.did, did)
      }
    })

    t.test('a linked account is listed, and calls its API', async (t) => {
      t.match((await browser.get('/session')).json.linked, [
        { provider: 'github', name: 'user1', status: 'active' },
      ])
      t.equal((await browser.get('/linked/github/api/user')).json.login, 'user1')
    })

    t.test('a native token calls its PDS, and refreshes', async (t) => {
      const [phone, bearer] = [new Browser(bff), { authorization: `Bearer ${release.token}` }]
      t.equal((await phone.whoAmI(bearer)).json.did, carol.did)
      t.equal((await phone.post('/session/refresh', {}, bearer)).json.did, carol.did)
    })

    t.test('a sign-in under way finishes', async (t) => {
      const newcomer = withCookies(release.signIn.cookies)
      t.equal((await newcomer.get(release.signIn.callback)).location, `${bff.url}/welcome`)
      t.equal((await newcomer.whoAmI()).json.did, dave.did)
    })

    if (release.identity) {
      t.test(
        'identities keep their keys and claims, and a recorded one opens /xrpc in its time',
        async (t) => {
          const { token, keys } = release.identity
          t.same((await browser.get('/bff/jwks.json')).json, keys)
          const today = (await browser.get('/')).json.headers['bff-identity']
          const timeless = ({ iat, exp, ...claims }) => ({ ...claims, life: exp - iat })
          t.same(claimsOf(today, 0), claimsOf(token, 0))
          t.same(timeless(claimsOf(today)), timeless(claimsOf(token)))

          const shift = claimsOf(token).iat * 1000 - Date.now()
          const backThen = `data:text/javascript,const { now } = Date; Date.now = () => now() + ${shift}`
          const settings = { ...bff.settings, INTERNAL_PORT: '' }
          const earlier = await startBff(settings, [NODE_24, '--import', backThen, CLI])
          t.teardown(() => earlier.stop('SIGKILL'))
          const reply = await new Browser(earlier).get('/linked/github/api/user', {
            'bff-identity': token,
          })
          t.equal(reply.json.login, 'user1')
        },
      )

      t.test(
        "the release's server helper works behind and in front of today's server",
        async (t) => {
          const folder = unpackFiles(release.serverHelper)
          writeFileSync(`${folder}/package.json`, '{ "type": "module" }')
          linkPackage(folder, 'jose')
          const { createServerClient } = await import(`${folder}/server.js`)
          const helper = createServerClient({ url: `http://127.0.0.1:${bff.port}` })
          for (const headers of [
            (await browser.get('/')).json.headers,
            { cookie: browser.cookie },
          ]) {
            const account = await helper.account(headers)
            t.has(account, bob)
            t.equal(
              (await (await account.fetch('/xrpc/com.atproto.server.getSession')).json()).did,
              bob.did,
            )
          }
          t.equal(await helper.account((await new Browser(bff).get('/')).json.headers), undefined)
        },
      )
    }

    if (release.folder) {
      t.test(
        'a data folder whose server was killed opens whole, on Node 24 and on this Node',
        async (t) => {
          const { publicUrl, account, cookies, signedOutCookies, files } = release.folder
          for (const node of [NODE_24, process.execPath]) {
            const DATA_DIR = unpackFiles(files)
            t.ok(statSync(`${DATA_DIR}/store.db-wal`).size > 0, 'its log is not merged')
            const settings = { PUBLIC_URL: publicUrl, DATA_DIR, ...AGELESS }
            const [server] = await deploy(t, network, settings, 1, [node, CLI])
            // Each copy of the folder holds the same refresh token, so the server must forget the
            // last use.
            network.restore(release.servers.network, account.did)
            t.equal((await withCookies(cookies).at(server).whoAmI()).json.did, account.did)
            t.equal(
              outcome(await withCookies(cookies).at(server).post('/session/refresh', {})),
              '200',
            )
            t.equal(
              outcome(await withCookies(signedOutCookies).at(server).whoAmI()),
              '401 AuthenticationRequired',
            )
            await server.stop()
          }
        },
      )
    }

    t.test("the internal listener's routes find, use and end a stored session", async (t) => {
      const internal = new Browser({ port: bff.settings.INTERNAL_PORT })
      const as = ({ did }) => ({
        authorization: `Bearer ${bff.settings.INTERNAL_KEYS}`,
        'bff-account': did,
      })
      const sessions = `/accounts/${alice.did}/sessions`
      t.equal((await internal.whoAmI(as(alice))).json.did, alice.did)
      t.equal((await internal.get('/linked/github/api/user', as(bob))).json.login, 'user1')
      t.equal((await internal.get(sessions, as(alice))).json.sessions.length, 1)
      t.equal(outcome(await internal.send('DELETE', sessions, { headers: as(alice) })), '204')
      t.equal(outcome(await browser.whoAmI({ 'bff-account': alice.did })), '401 SessionEnded')
    })

    t.test(
      'every route, setting, default, command, flag, export and metric is still there',
      async (t) => {
        const today = await readSurface(ROOT, bff)
        for (const [kind, names] of Object.entries(release.surface)) {
          const missing = names.filter((one) => !today[kind].includes(one))
          t.same([names.length > 0, missing], [true, []], kind)
        }
      },
    )
  })
}
