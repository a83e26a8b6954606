// The subject under test has core 0 to itself. The load, the upstream and Redis share core 1.
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { CLI, NODE_24, NODE_OPTIONS, production, startBff } from '../test/support/bff.js'
import { Browser } from '../test/support/browser.js'
import { startFakeNetwork } from '../test/support/fake-network.js'
import { startRedis } from '../test/support/redis.js'
import {
  freePort,
  isListening,
  ROOT,
  run,
  scratch,
  sleep,
  startProcess,
  until,
} from '../test/support/util.js'

execFileSync('taskset', ['-apc', '1', String(process.pid)])
export const RELEASE = 'f52bee8'
/** How many milliseconds a subject runs before the next one does. */
const TURN = 100
const folder = scratch()
const script = (name) => `${ROOT}bench/${name}`

export const network = await startFakeNetwork()
export const redis = await startRedis(['appendonly no', 'save ""'])
export const startUpstream = (SCHEME) =>
  startBff({ SCHEME, ISSUER: network.issuer.url }, [NODE_24, script('upstream.js')])
export const upstream = await startUpstream('http')
const PDS = `http://localhost:${upstream.port}`

/** Starts the product, or the script named, on core 0. */
export async function launch(settings = {}, { file, cli = CLI } = {}) {
  const all = {
    ...network.settings,
    ...production(redis),
    PDS,
    LOG_LEVEL: 'warn',
    INTERNAL_PORT: await freePort(),
    // The product runs as in its image. The others keep Node's roomier defaults.
    ...(!file && { NODE_OPTIONS }),
    ...settings,
  }
  // The log goes to a file, as under a container engine, and not through this process.
  const command = [
    'sh',
    '-c',
    `exec taskset -c 0 "$0" "$1" >> ${folder}/log`,
    NODE_24,
    file ? script(file) : cli,
  ]
  const server = await startBff(all, command)
  network.hosts.set(new URL(server.url).host, () => server.port)
  return server
}

/** Launches a subject for `load`, and signs in 16 accounts unless given a file of `cookies`. */
export async function subject(settings, { file, cookies, cli } = {}) {
  const server = await launch(settings, { file, cli })
  if (cookies) return Object.assign(server, { cookies, position: 0 })
  const lines = []
  for (let index = 0; index < 16; index++) {
    lines.push(
      file && file !== 'peer.js'
        ? 'a=b'
        : (await new Browser(server).signIn(network.createAccount({ server: server.settings.PDS })))
            .cookie,
    )
  }
  writeFileSync(`${folder}/${server.port}`, lines.join('\n'))
  return Object.assign(server, {
    cookies: `${folder}/${server.port}`,
    cookie: lines[0],
    position: 0,
  })
}

/**
 * Caddy with the forward-auth recipe of docs/backends.md, on the same core as the `bff` that it
 * asks.
 */
export async function behindCaddy(bff) {
  const [port, cwd] = [await freePort(), scratch()]
  const recipe = /```caddyfile\n(.*?)```/s
    .exec(readFileSync(`${ROOT}docs/backends.md`, 'utf8'))[1]
    .replace('app.your-domain.com', `http://127.0.0.1:${port}`)
    .replaceAll(':3000', `:${bff.port}`)
    .replaceAll(':8000', `:${upstream.port}`)
  writeFileSync(
    `${cwd}/Caddyfile`,
    `{\nadmin off\nauto_https off\ndefault_bind 127.0.0.1\n}\n${recipe}`,
  )
  const caddy = startProcess('taskset', ['-c', '0', 'caddy', 'run'], {
    cwd,
    env: { PATH: process.env.PATH, HOME: cwd },
  })
  await until(() => isListening(port))
  return {
    port,
    cookies: bff.cookies,
    position: 0,
    pids: [caddy.pid, bff.pid()],
    stop: () => Promise.all([caddy.stop(), bff.stop()]),
  }
}

/**
 * Builds a commit of this repository with its own dependencies, once, and gives the path of its
 * command.
 */
export function buildRelease(commit) {
  const cwd = `${ROOT}.cache/releases/${commit}`
  if (!existsSync(`${cwd}/built`)) {
    mkdirSync(cwd, { recursive: true })
    const steps = `git -C "$0" archive ${commit} | tar x && npm ci --ignore-scripts && npm run build && touch built`
    execFileSync('sh', ['-c', steps, ROOT], { cwd })
  }
  return `${cwd}/dist/src/cli.js`
}

/** Gives a function that starts a subject on these sessions. */
export async function seed(count, settings = {}) {
  const [env, cookies] = [{ ...production(redis), ...settings }, `${folder}/seeded-${count}`]
  const { code, output } = await run(
    'taskset',
    ['-c', '0', NODE_24, script('seed.js'), count, cookies, PDS],
    {
      env,
      timeout: 600_000,
    },
  )
  if (code !== 0) throw new Error(output)
  return (changes, cli) => subject({ ...env, ...changes }, { cookies, cli })
}

export async function load(
  server,
  seconds,
  { connections = 64, post = false, path = server.path ?? '/xrpc/net.bench.small?limit=50' } = {},
) {
  const flags = [
    '-t1',
    `-c${connections}`,
    `-d${seconds}s`,
    '--timeout',
    '10s',
    '-s',
    script('load.lua'),
  ]
  const { output } = await run('wrk', [
    ...flags,
    `http://127.0.0.1:${server.port}${path}`,
    '--',
    server.cookies,
    server.position,
    ...(post ? ['post'] : []),
  ])
  const result = JSON.parse(/{.*}/.exec(output)?.[0] ?? output)
  if (result.errors > 0)
    throw new Error(
      `${result.errors} calls failed: ${output}${readFileSync(`${folder}/log`, 'utf8').slice(-2000)}`,
    )
  server.position += result.calls
  return { ...result, rate: (result.calls / result.micros) * 1e6 }
}

/**
 * On one core the compiler shares the time, so a subject needs tens of thousands of calls to reach
 * its speed.
 */
export async function warm(server, calls = 40_000) {
  for (let turns = 0; turns < 24 && server.position < calls; turns++) await load(server, 5)
}

const pidsOf = (server) => server.pids ?? [server.pid()]

/** The seconds of CPU that a subject has used so far, in all its threads. */
function cpuSeconds(server) {
  const tasks = pidsOf(server).flatMap((pid) =>
    readdirSync(`/proc/${pid}/task`).map((task) => `/proc/${pid}/task/${task}/schedstat`),
  )
  return tasks.reduce((sum, file) => sum + Number.parseInt(readFileSync(file, 'utf8'), 10), 0) / 1e9
}

function signal(server, name) {
  for (const pid of pidsOf(server)) process.kill(pid, name)
}

/** Until `work` settles, one of the servers runs at a time, and the others are paused. */
async function inTurns(servers, work) {
  let isDone = false
  const finish = () => {
    isDone = true
  }
  work.then(finish, finish)
  for (const server of servers) signal(server, 'SIGSTOP')
  while (!isDone) {
    for (const server of servers) {
      signal(server, 'SIGCONT')
      await sleep(TURN)
      signal(server, 'SIGSTOP')
    }
  }
  for (const server of servers) signal(server, 'SIGCONT')
  return work
}

/**
 * Warms the subjects, then loads them all in short turns, because a shared machine's speed changes
 * from second to second. Gives each one's calls per second of its own CPU time, in each round.
 */
export async function rounds(subjects, count = 9) {
  const [names, servers] = [Object.keys(subjects), Object.values(subjects)]
  for (const server of servers) if (server.position === 0) await warm(server)
  async function round() {
    const before = servers.map(cpuSeconds)
    const loading = Promise.all(servers.map((server) => load(server, 3 * servers.length)))
    const loads = await inTurns(servers, loading)
    const rates = servers.map((server, at) => loads[at].calls / (cpuSeconds(server) - before[at]))
    return Object.fromEntries(names.map((name, at) => [name, rates[at]]))
  }
  // An idle process shrinks its heap and closes its connections, so the first round does not count.
  await round()
  const results = []
  while (results.length < count) results.push(await round())
  return results
}

/** In MiB: `VmRSS` is the present and `VmHWM` the peak. */
export function memory(server, field = 'VmHWM') {
  return Math.round(
    new RegExp(`${field}:\\s+(\\d+)`).exec(
      readFileSync(`/proc/${server.pid()}/status`, 'utf8'),
    )[1] / 1024,
  )
}

/** The Redis commands that `work` causes, by name. */
export async function commandsDuring(work) {
  await redis.call('config', 'resetstat')
  const { calls } = await work()
  const counts = [
    ...(await redis.call('info', 'commandstats')).matchAll(/cmdstat_(\S+):calls=(\d+)/g),
  ]
  const ours = counts.filter(([, name]) => !/^(config|info)/.test(name))
  return ours
    .map(([, name, count]) => `${(count / calls).toFixed(2)} ${name.toUpperCase()}`)
    .join(', ')
}
