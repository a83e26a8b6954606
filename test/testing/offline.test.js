import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { signIn } from '../../dist/src/testing/index.js'
import { installPacked, installPds } from '../support/packed.js'
import { freePort, isListening, ROOT, run, startProcess, until } from '../support/util.js'

const { project, bin } = await installPacked()
const PORT = await freePort()
const url = `http://127.0.0.1:${PORT}`
const options = (settings) => ({ cwd: project, env: { PORT, ...settings } })
const command = (args, settings) => run(process.execPath, [bin, ...args], options(settings))

async function startOffline(t, ...args) {
  const child = startProcess(process.execPath, [bin, 'offline', ...args], options())
  t.teardown(() => child.stop())
  await until(() => child.exitCode !== null || isListening(PORT), 120_000)
  if (child.exitCode !== null) throw new Error(child.output)
  return child
}

t.test('an ordinary install has no PDS, and the error says how to add it', async (t) => {
  const read = (path) => readFileSync(ROOT + path, 'utf8')
  const { peerDependencies, peerDependenciesMeta } = JSON.parse(read('package.json'))
  const { dependencies: tested } = JSON.parse(read('test/network/package.json'))
  const { packages: locked } = JSON.parse(read('package-lock.json'))
  const { code, output } = await command(['offline'])
  t.equal(code, 1)
  for (const name of ['@atproto/pds', '@did-plc/server']) {
    t.equal(peerDependencies[name], tested[name])
    t.ok(peerDependenciesMeta[name].optional)
    t.notOk(locked[`node_modules/${name}`])
    for (const text of [output, read('docs/testing.md')]) t.match(text, `${name}@${tested[name]}`)
  }
  t.match(output, 'overrides.better-sqlite3')
  t.equal(output.includes('node@24'), Number.parseInt(process.versions.node, 10) < 22)
})

t.test('what cannot work offline is refused', async (t) => {
  const refused = (output) => ({ code: 1, output })
  const offline = (settings) => command(['offline'], settings)
  t.match(await offline({ PUBLIC_URL: 'https://app.invalid' }), refused('PUBLIC_URL is https'))
  t.match(await offline({ FORWARD_TO: 'http://app.invalid' }), refused('is not on loopback'))
  t.match(await offline({ SCOPE: 'repo:com.example.note' }), refused('must include atproto'))
  t.match(await command(['serve', '--fresh']), refused('goes with the offline command'))
})

t.test('it leaves a deployment’s settings alone, and keeps sessions until --fresh', async (t) => {
  installPds(project)
  const closed = await freePort()
  const settings = [
    'SCOPE=atproto repo:com.example.note',
    'HOST=127.0.0.2',
    `REDIS_URL=redis://127.0.0.1:${closed}`,
    `PLC_URL=http://localhost:${closed}`,
    'DATA_DIR=data',
    'SECRETS_FILE=missing',
    'ALLOWED_ACCOUNTS=did:web:owner.invalid',
  ]
  writeFileSync(`${project}/.env`, settings.join('\n'))
  const first = await startOffline(t)
  t.match(first.output, 'Sign in as alice.test with the password demo-password')
  const { cookie, did } = await signIn(url, { name: 'alice' })
  const get = (path) => fetch(url + path, { headers: { cookie, connection: 'close' } })
  const session = await (await get('/session')).json()
  t.has(session, { did, scope: 'atproto repo:com.example.note' })
  t.match(await command(['offline', '--fresh']), { code: 1, output: 'is in use' })
  t.same(await command(['offline'], { PORT: await freePort(), INTERNAL_PORT: PORT }), {
    code: 1,
    output: `Port ${PORT} is in use. Stop what is there, or set INTERNAL_PORT.\n`,
  })
  t.equal(await first.stop('SIGINT'), 0)
  const pdsPort = Number(new URL(session.pds).port)
  await until(async () => !(await isListening(pdsPort).catch(() => false)))
  for (const folder of ['data', '.atproto-bff']) t.notOk(existsSync(`${project}/${folder}`))

  const second = await startOffline(t)
  t.has(await (await get('/xrpc/com.atproto.server.getSession')).json(), { did })
  await second.stop()

  await startOffline(t, '--fresh')
  t.equal((await get('/session')).status, 401)
  t.not((await signIn(url, { name: 'alice' })).did, did)
})
