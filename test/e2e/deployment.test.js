import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { Agent, request } from 'undici'
import { readConfig } from '../../dist/src/config/config.js'
import { findProgram } from '../../scripts/programs.js'
import { CLI, cli, startBff } from '../support/bff.js'
import { startRedis } from '../support/redis.js'
import { freePort, ROOT, run, scratch, startProcess, until } from '../support/util.js'
import { realWorld } from '../support/world.js'

const LIVE = 'PUBLIC_URL=https://compose.bff-suite.net\n'
const { network, redis: sharedRedis, another, signedIn } = await realWorld(t)

async function compose(dotEnv) {
  const cwd = scratch()
  cpSync(`${ROOT}docker-compose.yml`, `${cwd}/docker-compose.yml`)
  if (dotEnv) writeFileSync(`${cwd}/.env`, dotEnv)
  const { code, output } = await run(
    findProgram('docker-compose'),
    ['--profile', 'https', 'config'],
    {
      cwd,
      env: { PATH: process.env.PATH },
    },
  )
  if (code !== 0) throw new Error(output)
  const [, bff, caddy, redis] = output.split(/^ {2}(?:bff|caddy|redis):\n/m)
  const pairs = [...bff.matchAll(/^ {6}([A-Z_]+): ['"]?(.*?)['"]?$/gm)].map(([, name, value]) => [
    name,
    value === 'null' ? undefined : value,
  ])
  return { cwd, bff, caddy, redis, environment: Object.fromEntries(pairs) }
}

/**
 * Compose's environment for this `.env`, with a folder and a Redis on loopback in place of its
 * volume and service.
 */
async function settingsFrom(dotEnv, DATA_DIR, { url } = sharedRedis) {
  const { environment } = await compose(dotEnv)
  const given = Object.entries(environment).filter(([, value]) => value !== undefined)
  const unset = {
    PUBLIC_URL: undefined,
    CLIENT_KEYS: undefined,
    SECRETS: undefined,
    REDIS_PREFIX: undefined,
  }
  return {
    ...unset,
    ...Object.fromEntries(given),
    HOST: undefined,
    PORT: undefined,
    DATA_DIR,
    REDIS_URL: url,
  }
}

t.test('compose runs development mode with no .env, and passes on every setting', async (t) => {
  const { environment, bff, caddy, redis } = await compose()
  const config = readConfig(environment)
  t.has(config, { development: true, host: '0.0.0.0', redis: { nodes: [{ host: 'redis' }] } })
  t.same(
    [...config.shown.keys()].filter((name) => !(name in environment)),
    [],
  )
  t.match(redis.replace(/\s+-? ?/g, ' '), /appendfsync.*always.*noeviction/)
  t.notMatch(redis, 'ports')
  t.equal(environment.DATA_DIR, '/data')
  t.match(bff, /- data:\/data:rw|source: data\s+target: \/data/, 'DATA_DIR is on a named volume')
  t.match(
    redis,
    /- redis:\/data:rw|source: redis\s+target: \/data/,
    "Redis's volume keeps its released name",
  )
  t.match(bff, /redis:\s+condition: service_healthy/)
  for (const service of [bff, caddy, redis])
    t.match(service, /max-file: .*\s+max-size: /, 'its log is rotated')
})

t.test(
  'generated keys arrive unchanged through compose, node --env-file and our own reader',
  async (t) => {
    const { cwd, environment } = await compose(
      `${(await cli(['keygen'])).output}PUBLIC_URL=https://app.bff-suite.net/\n`,
    )
    const [REDIS_URL, DATA_DIR] = [`redis://127.0.0.1:${await freePort()}`, scratch()]
    const instances = await Promise.all([
      startBff({ ...environment, HOST: undefined, PORT: undefined, REDIS_URL, DATA_DIR }),
      startBff({ REDIS_URL }, [process.execPath, `--env-file=${cwd}/.env`, CLI]),
      startBff({ REDIS_URL, ENV_FILE: `${cwd}/.env` }),
    ])
    t.teardown(() => Promise.all(instances.map((bff) => bff.stop())))
    const sets = await Promise.all(
      instances.map(async ({ port }) => (await fetch(`http://127.0.0.1:${port}/jwks.json`)).json()),
    )
    t.equal(sets[0].keys.length, 1, 'served although Redis has never been there')
    t.same(sets, [sets[0], sets[0], sets[0]])
    t.same(readdirSync(DATA_DIR), [], 'an .env that has keys leaves the volume empty')
  },
)

t.test('PUBLIC_URL alone takes compose live, after a time in development mode', async (t) => {
  const volume = scratch()
  const [development] = await another(t, await settingsFrom('', volume))
  await signedIn(development)
  await development.stop()

  const [bff] = await another(t, await settingsFrom(LIVE, volume))
  const { browser } = await signedIn(bff)
  await bff.restart()
  t.equal((await browser.whoAmI()).status, 200, 'signed in across a restart')
  t.same(readdirSync(volume), ['keys.env'], 'the sessions are in Redis')
  t.notMatch(bff.output(), 'SECRETS')
})

t.test(
  'development sessions with no keys stop a live start, until the prefix changes',
  async (t) => {
    const [redis, volume] = [await startRedis(), scratch()]
    // The PDS has cached the keys that were served at the other address.
    const live = 'PUBLIC_URL=https://later.bff-suite.net\n'
    t.teardown(redis.stop)
    // The released Compose file had no volume for keys, so the secret that sealed these is gone.
    const [development] = await another(t, await settingsFrom('', scratch(), redis))
    await signedIn(development)
    await development.stop()

    const refused = await cli([], {
      ...network.settings,
      ...(await settingsFrom(live, volume, redis)),
      PORT: await freePort(),
    })
    t.equal(refused.code, 1)
    t.match(refused.output, /already holds sessions.*SECRETS/s)
    t.same(readdirSync(volume), [])

    const [bff] = await another(t, await settingsFrom(`${live}REDIS_PREFIX=live:\n`, volume, redis))
    t.equal((await (await signedIn(bff)).browser.whoAmI()).status, 200)
  },
)

t.test("compose's health check holds the first start back until Redis answers", async (t) => {
  const [, check] = /test: (redis-cli .*)/.exec(readFileSync(`${ROOT}docker-compose.yml`, 'utf8'))
  const isHealthy = async ({ port }) =>
    (await run('sh', ['-c', check.replace('redis-cli', `redis-cli -p ${port}`)])).code === 0
  const redis = await startRedis(['requirepass added-by-an-override'])
  t.teardown(redis.stop)
  t.ok(await isHealthy(sharedRedis))
  t.ok(await isHealthy(redis), 'with a password too')
  await redis.stop()
  t.notOk(await isHealthy(redis))

  const volume = scratch()
  const early = await cli([], {
    ...(await settingsFrom(LIVE, volume, redis)),
    PORT: await freePort(),
  })
  t.equal(early.code, 1, 'a start that comes too early anyway exits, for Compose to restart it')
  t.same(readdirSync(volume), [], 'and generates no keys')
})

t.test(
  "Caddy, with our Caddyfile and compose's command, serves the product over HTTPS",
  async (t) => {
    const [bff, cwd, port] = [await startBff({}), scratch(), await freePort()]
    // Only what keeps Caddy on loopback and out of the system's trust store is added.
    const options =
      '{\nadmin off\nskip_install_trust\nauto_https disable_redirects\ndefault_bind 127.0.0.1\n}\n'
    writeFileSync(`${cwd}/Caddyfile`, options + readFileSync(`${ROOT}Caddyfile`))
    const [, command] = /"(export SITE=.*)"/.exec(readFileSync(`${ROOT}docker-compose.yml`, 'utf8'))
    const env = {
      PATH: process.env.PATH,
      HOME: cwd,
      PUBLIC_URL: `https://localhost:${port}/`,
      UPSTREAM: `127.0.0.1:${bff.port}`,
    }
    const caddy = startProcess('sh', ['-c', command.replaceAll('$$', '$')], { cwd, env })
    t.teardown(() => Promise.all([caddy.stop('SIGKILL'), bff.stop()]))
    const dispatcher = new Agent({ connect: { rejectUnauthorized: false } })
    const reply = await until(() => request(`https://localhost:${port}/readyz`, { dispatcher }))
    t.same(await reply.body.json(), { status: 'ok' })
  },
)
