// DATA_DIR as an operator meets it: generated keys, the default folder, and a folder that cannot be
// used.
import {
  chmodSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import Fastify from 'fastify'
import t from 'tap'
import { readConfig } from '../../dist/src/config/config.js'
import { MemoryStore } from '../../dist/src/drivers/memory.js'
import plugin from '../../dist/src/index.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { CLI, cli, LOOPBACK, NODE_24, onFolder, production, startBff } from '../support/bff.js'
import { Browser, outcome } from '../support/browser.js'
import { freePort, run, scratch, until } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const { network, redis, bff: onRedis, another, signedIn } = await fakeWorld(t)
const jwks = async (at) => (await new Browser(at).get('/jwks.json')).text

/** A start in this process, which is much quicker than a new one. */
async function embed(settings, store) {
  const app = Fastify()
  try {
    await app.register(plugin, { settings: { ...LOOPBACK, ...settings }, store })
  } finally {
    await app.close()
  }
}

/** Root may write anywhere, so as root the server runs as nobody. */
const UNPRIVILEGED = [
  ...(process.getuid() === 0
    ? ['setpriv', '--reuid=65534', '--regid=65534', '--clear-groups']
    : []),
  process.execPath,
  CLI,
]

t.test(
  'development mode keeps people signed in with no settings, and its keys are reused on going live',
  async (t) => {
    const cwd = scratch()
    const DATA_DIR = `${cwd}/.atproto-bff`
    const commands = [['config'], ['doctor'], ['keygen'], ['--help'], ['keys'], ['migrate']]
    await Promise.all(commands.map((command) => cli(command, network.settings, cwd)))
    await embed({})
    t.same(
      [readdirSync(cwd), readConfig({}).folder],
      [[], undefined],
      'other commands and the plugin make no folder',
    )

    const bff = await startBff({ ...network.settings, STATIC_DIR: cwd }, undefined, cwd)
    t.teardown(() => bff.stop())
    const { browser } = await signedIn(bff)
    await bff.restart()
    t.equal(outcome(await browser.post('/session/refresh')), '200')
    t.equal(outcome(await browser.get('/.atproto-bff/keys.env')), '404 NotFound')
    t.equal(
      (await run('sh', ['-c', 'git init -q 2>/dev/null; git status --porcelain'], { cwd })).output,
      '',
    )
    for (const name of ['', ...readdirSync(DATA_DIR)])
      t.equal(statSync(`${DATA_DIR}/${name}`).mode & 0o77, 0, name)

    const keys = readFileSync(`${DATA_DIR}/keys.env`, 'utf8')
    await bff.restart({ PUBLIC_URL: production().PUBLIC_URL, DATA_DIR })
    t.equal(readFileSync(`${DATA_DIR}/keys.env`, 'utf8'), keys)
    t.match(
      await jwks(bff),
      readConfig({
        ...production(redis),
        ...Object.fromEntries(keys.split('\n').map((line) => line.split('='))),
      }).clientKeys[0].kid,
    )
    t.notMatch(bff.output(), /"level":"(warn|error)"/)
  },
)

t.test(
  'two servers on a new folder share one pair of keys, which the commands use and nobody is served',
  async (t) => {
    const STATIC_DIR = scratch()
    const DATA_DIR = `${STATIC_DIR}/my data`
    symlinkSync(DATA_DIR, `${STATIC_DIR}/alias`)
    writeFileSync(`${STATIC_DIR}/keys.env`, 'public')
    const [a, b] = await another(t, { ...onFolder(), DATA_DIR, STATIC_DIR }, 2)
    t.equal(await jwks(a), await jwks(b))
    const { browser } = await signedIn(a)
    t.equal(outcome(await browser.at(b).whoAmI()), '200')
    for (const path of [
      'my%20data/keys.env',
      'my%20data//store.db',
      '%6dy%20data/store%2Edb-wal',
      'alias/keys.env',
    ]) {
      t.match(outcome(await browser.get(`/${path}`)), /^40[034]/, path)
    }
    t.equal((await browser.get('/keys.env')).text, 'public')

    const { PUBLIC_URL, ...inDevelopment } = a.settings
    const [config, keys, migrate, doctor] = await Promise.all(
      ['config', 'keys', 'migrate', 'doctor'].map((command) =>
        cli([command], command === 'doctor' ? inDevelopment : a.settings),
      ),
    )
    t.match(config, { code: 0, output: 'SECRETS=(hidden, from DATA_DIR)' })
    t.match(keys, {
      code: 0,
      output: /CLIENT_KEYS 1 .*: 1 grants\nSECRETS 1 .* 1 cookies\nUnreadable: 0/,
    })
    t.match(migrate, { code: 0, output: 'already in format 1' })
    t.match(doctor, { code: 0, output: /ok +Its database is sound.*ok +SECRETS opens/s })

    const file = readConfig(a.settings)
    const mixed = readConfig({ ...a.settings, SECRETS: 's'.repeat(32) })
    t.same(
      [mixed.secrets, mixed.clientKeys[0].kid],
      [['s'.repeat(32)], file.clientKeys[0].kid],
      'a setting wins',
    )
    const SECRETS = `${'s'.repeat(32)},${file.secrets}`
    t.match(await cli(['keys', '--reseal'], { ...a.settings, SECRETS }), {
      output: /Resealed: [2-9]/,
    })

    rmSync(`${DATA_DIR}/keys.env`)
    await t.rejects(embed(a.settings), /already holds sessions.*SECRETS and CLIENT_KEYS/)
    await t.rejects(embed({ ...a.settings, REDIS_URL: redis.url }), /already holds sessions/)
    t.notOk(existsSync(`${DATA_DIR}/keys.env`))
  },
)

t.test(
  'keys are generated for an empty Redis, but not for one that has sessions or is away',
  async (t) => {
    await signedIn()
    const settings = { ...onRedis.settings, ...onFolder(), REDIS_URL: redis.url }
    await t.rejects(embed(settings), /already holds sessions.*SECRETS and CLIENT_KEYS/)
    await t.rejects(
      embed({ ...settings, SECRETS: onRedis.settings.SECRETS }),
      /the settings lack CLIENT_KEYS\./,
    )
    for (const scheme of ['redis', 'redis+cluster']) {
      await t.rejects(
        embed({ ...settings, REDIS_URL: `${scheme}://127.0.0.1:${await freePort()}` }),
        /cannot be checked/,
      )
    }
    const own = new MemoryStore(systemClock)
    await embed(production(), own)
    await t.rejects(embed(settings, own), /already holds sessions/)
    await embed({ ...onRedis.settings, DATA_DIR: settings.DATA_DIR })
    t.same(readdirSync(settings.DATA_DIR), [])
    await embed({ ...settings, REDIS_PREFIX: 'empty:' })
    t.same(readdirSync(settings.DATA_DIR), ['keys.env'])
  },
)

t.test('a damaged file stops the start, and is left as it is', async (t) => {
  const settings = { ...production(), ...onFolder() }
  const [database, keysFile] = [`${settings.DATA_DIR}/store.db`, `${settings.DATA_DIR}/keys.env`]
  await (await startBff(settings)).stop()
  const sound = readFileSync(database)
  const damages = {
    empty: Buffer.alloc(0),
    text: Buffer.from('not a database\n'.repeat(999)),
    truncated: sound.subarray(0, 20_000),
    overwritten: Buffer.from(sound).fill(7, 16_384, 24_576),
    "another program's": Buffer.from(sound).fill(0, 68, 72),
  }
  for (const [name, bytes] of Object.entries(damages)) {
    const DATA_DIR = scratch()
    writeFileSync(`${DATA_DIR}/store.db`, bytes)
    await t.rejects(embed({ ...settings, DATA_DIR }), /store.db is damaged.*put a backup/, name)
    t.ok(readFileSync(`${DATA_DIR}/store.db`).equals(bytes), name)
  }
  rmSync(database)
  writeFileSync(`${database}-wal`, 'the last writes')
  await t.rejects(startBff(settings), /store.db is damaged \(it is missing/)

  for (const text of ['', 'SECRETS=short', readFileSync(keysFile, 'utf8').slice(0, 100)]) {
    writeFileSync(keysFile, text)
    await t.rejects(embed(settings), /keys.env cannot be used.*restore it/)
    t.equal(readFileSync(keysFile, 'utf8'), text)
  }
  await t.rejects(embed({ ...settings, DATA_DIR: keysFile }), /Name a folder, not a file/)
})

t.test(
  'a folder that cannot be written stops the start, unless it is the default or is not needed',
  async (t) => {
    const cwd = scratch()
    mkdirSync(`${cwd}/volume`, 0o555)
    chmodSync(cwd, 0o555)
    t.teardown(() => chmodSync(cwd, 0o700))
    const start = (settings) => startBff(settings, UNPRIVILEGED, cwd)
    const [development, released] = await Promise.all([
      start(network.settings),
      start({ ...production(redis), PUBLIC_URL: undefined }),
      t.rejects(
        start({ ...production(), ...onFolder(), DATA_DIR: 'volume' }),
        /cannot write to .*chown -R \d+:\d+ \/.*volume/,
      ),
    ])
    t.equal(outcome(await (await signedIn(development)).browser.whoAmI()), '200')
    await Promise.all([development.stop(), released.stop()])
    t.match(development.output(), /"warn".*cannot write to .*a restart signs everyone out/)
    t.notMatch(released.output(), /"level":"(warn|error)"/)
  },
)

t.test('with no SQLite, only DATA_DIR fails, and says what to install', async (t) => {
  const command = [NODE_24, '--no-experimental-sqlite', '--no-addons', CLI]
  await t.rejects(
    startBff({ ...production(), ...onFolder() }, command),
    /DATA_DIR needs SQLite 3.51.3.*Install Node 24.15.*npm install @photostructure\/sqlite/,
  )
  t.equal(await (await startBff(production(redis), command)).stop(), 0)
})

t.test('sessions left in the folder beside REDIS_URL draw a warning', async (t) => {
  const [bff] = await another(t, onFolder())
  await signedIn(bff)
  await bff.restart({ REDIS_URL: redis.url })
  const warning = /the sessions in .* are not used; `atproto-bff move-store` moves them/
  await until(() => warning.test(bff.output()))
  t.match((await cli(['doctor'], bff.settings)).output, warning)
})

t.test('a damaged default folder is left as it is, and the server runs in memory', async (t) => {
  const cwd = scratch()
  const file = `${cwd}/.atproto-bff/store.db`
  mkdirSync(`${cwd}/.atproto-bff`)
  writeFileSync(file, 'no database'.repeat(500))
  const bff = await startBff(network.settings, undefined, cwd)
  t.teardown(() => bff.stop())
  const { browser } = await signedIn(bff)
  t.equal(outcome(await browser.whoAmI()), '200')
  t.match(bff.output(), /sessions are kept in memory/)
  t.equal(readFileSync(file, 'utf8'), 'no database'.repeat(500))
})
