import { readFileSync } from 'node:fs'
import { devNull } from 'node:os'
import { generateClientKey } from '../../dist/src/config/client-keys.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { freePort, isListening, ROOT, run, scratch, startProcess, until } from './util.js'

/** Those with which the image runs the server. */
export const [, NODE_OPTIONS] = /NODE_OPTIONS="(.*)"/.exec(
  readFileSync(`${ROOT}Dockerfile`, 'utf8'),
)
export const CLI = `${ROOT}dist/src/cli.js`
/**
 * The image's Node, which `deploy` uses unless told otherwise. Its compile cache shortens each
 * restart.
 */
export const NODE_24 = `${ROOT}test/network/node_modules/.bin/node`
/** The path of a Node that runs the product in place of both the machine's and the image's. */
export const { PRODUCT_NODE } = process.env
let deployments = 0

/** So that a test which names no network cannot reach the real one. Nothing listens on port 9. */
export const LOOPBACK = {
  PLC_URL: 'http://localhost:9',
  HANDLE_RESOLVER_URL: 'http://localhost:9',
  DEFAULT_SERVICE: 'http://localhost:9',
  DNS_SERVERS: '127.0.0.1:9',
  ALLOW_PRIVATE_HOSTS: 'localhost',
}

function environment(settings) {
  const { PATH, NODE_EXTRA_CA_CERTS } = process.env
  return {
    PATH,
    NODE_EXTRA_CA_CERTS,
    NODE_COMPILE_CACHE: `${ROOT}.cache/compiled`,
    ENV_FILE: devNull,
    ...LOOPBACK,
    ...settings,
  }
}

function withProductNode(command) {
  const isNode = (part) => part === process.execPath || part === NODE_24
  return command.map((part) => (PRODUCT_NODE && isNode(part) ? PRODUCT_NODE : part))
}

// Development mode keeps its data in the working directory, so each command and each server gets
// one of its own.

export function cli(args, settings = {}, cwd = scratch()) {
  return run(process.execPath, [CLI, ...args], { env: environment(settings), cwd })
}

/** The settings of a new confidential client, under a name and a prefix of its own. */
export function production(redis) {
  deployments++
  return {
    PUBLIC_URL: `https://app${deployments}.bff-suite.net`,
    CLIENT_KEYS: generateClientKey(),
    SECRETS: randomId(),
    REDIS_URL: redis?.url,
    REDIS_PREFIX: `app${deployments}:`,
    RATE_LIMIT_LOGIN: '0',
    RATE_LIMIT_XRPC: '0',
  }
}

/** Laid over `production`, these put a new data folder in the place of Redis and both keys. */
export function onFolder() {
  return { DATA_DIR: scratch(), REDIS_URL: undefined, CLIENT_KEYS: undefined, SECRETS: undefined }
}

/** The compiled product, in a process of its own. */
export async function startBff(settings, command = [process.execPath, CLI], cwd = scratch()) {
  const port = settings.PORT ?? (await freePort())
  const [program, ...args] = withProductNode(command)
  const runs = []
  const bff = {
    port,
    cwd,
    settings,
    url: settings.PUBLIC_URL ?? `http://127.0.0.1:${port}`,
    isUp: false,
    output: () => runs.map((child) => child.output).join(''),
    logs: () =>
      bff
        .output()
        .match(/^{.*}$/gm)
        ?.map(JSON.parse) ?? [],
    pid: () => runs.at(-1).pid,
    async start(changes = {}) {
      bff.settings = { ...bff.settings, ...changes }
      const child = startProcess(program, args, {
        env: environment({ ...bff.settings, PORT: port }),
        cwd,
      })
      runs.push(child)
      await until(() => child.exitCode !== null || isListening(port))
      if (child.exitCode !== null) throw new Error(`the product did not start: ${child.output}`)
      bff.isUp = true
    },
    stop(signal) {
      bff.isUp = false
      return runs.at(-1).stop(signal)
    },
    async restart(changes) {
      await bff.stop()
      await bff.start(changes)
    },
  }
  await bff.start()
  return bff
}

/**
 * Instances of one deployment, which the network's authorization server can reach. They stop with
 * the test.
 */
export async function deploy(t, network, settings, count = 1, command = [NODE_24, CLI]) {
  const all = { ...network.settings, ...settings }
  const instances = await Promise.all(Array.from({ length: count }, () => startBff(all, command)))
  network.hosts.set(
    new URL(instances[0].url).host,
    () => (instances.find((bff) => bff.isUp) ?? instances[0]).port,
  )
  t.teardown(() => Promise.all(instances.map((bff) => bff.stop('SIGKILL'))))
  return instances
}
