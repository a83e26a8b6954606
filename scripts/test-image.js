// Builds the real Dockerfile with buildah and checks what is in the result: `npm run test:image`.
// It needs no container engine and no image registry, because the base image is a stand-in made
// from this machine's files. The stand-in has glibc where Alpine has musl, and no container is run:
// the GitHub workflow covers both.
import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  realpathSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { NODE_24, startBff } from '../test/support/bff.js'
import { ROOT, scratch } from '../test/support/util.js'
import { findProgram } from './programs.js'

const NODE_UID = 1000
const IMAGE = 'localhost/atproto-bff'
const DOCKERFILE = readFileSync(`${ROOT}Dockerfile`, 'utf8')
const work = scratch()

function output(command, args, cwd = ROOT) {
  const options = { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'], timeout: 900_000 }
  return execFileSync(command, args, options).trim()
}

/**
 * Its storage is a scratch folder, so the stand-in can never be mistaken for the real base image
 * later.
 */
function buildah(...args) {
  const storage = [
    '--root',
    `${work}/storage`,
    '--runroot',
    `${work}/run`,
    '--storage-driver',
    'vfs',
  ]
  return output(findProgram('buildah'), [...storage, ...args])
}

async function step(name, action) {
  const startedAt = Date.now()
  const result = await action()
  console.log(`ok ${name} (${Math.round((Date.now() - startedAt) / 1000)} s)`)
  return result
}

/**
 * Fills `root` with what the Dockerfile uses of its base: BusyBox, Node, npm and the `node` user.
 */
function fillStandIn(root) {
  const copy = (from, to = from) => cpSync(realpathSync(from), join(root, to), { recursive: true })
  for (const folder of ['bin', 'usr/bin', 'etc', 'root', 'tmp'])
    mkdirSync(join(root, folder), { recursive: true })
  const busybox = findProgram('busybox')
  copy(busybox, 'bin/busybox')
  for (const name of output(busybox, ['--list']).split('\n')) {
    if (name !== 'busybox') symlinkSync('busybox', join(root, 'bin', name))
  }
  symlinkSync('/bin/env', join(root, 'usr/bin/env'))
  copy(NODE_24, 'bin/node')
  for (const library of output('ldd', [NODE_24]).match(/\/\S+(?= \(0x)/g)) copy(library)
  const npmCli = realpathSync(output('sh', ['-c', 'command -v npm']))
  copy(dirname(dirname(npmCli)), 'npm')
  symlinkSync('/npm/bin/npm-cli.js', join(root, 'bin/npm'))
  writeFileSync(
    `${root}/etc/passwd`,
    `root:x:0:0::/root:/bin/sh\nnode:x:${NODE_UID}:${NODE_UID}::/tmp:/bin/sh\n`,
  )
  writeFileSync(`${root}/etc/group`, `root:x:0:\nnode:x:${NODE_UID}:\n`)
}

function commitStandIn() {
  const [, base, major] = /^FROM (node:(\d+)\S*)/m.exec(DOCKERFILE)
  assert.equal(
    output(NODE_24, ['-p', 'parseInt(process.versions.node)']),
    major,
    'test/network has another Node',
  )
  const container = buildah('from', 'scratch')
  fillStandIn(buildah('mount', container))
  const environment = [
    'PATH=/bin',
    'npm_config_offline=true',
    'npm_config_update_notifier=false',
    // npm's cache is keyed by URL, so the build must name the registry that filled it.
    `npm_config_registry=${output('npm', ['config', 'get', 'registry'])}`,
  ]
  buildah('config', ...environment.flatMap((pair) => ['--env', pair]), container)
  buildah('commit', '--quiet', '--rm', '--format', 'docker', container, `docker.io/library/${base}`)
}

/**
 * The build is offline, so the Dockerfile's install step is run here first, to fill npm's cache.
 * Returns its folder.
 */
function fillCache() {
  const folder = scratch()
  for (const file of ['package.json', 'package-lock.json']) cpSync(ROOT + file, join(folder, file))
  const [, install] = /^RUN (.*npm ci.*)$/m.exec(DOCKERFILE.replaceAll('\\\n', ''))
  output(
    'sh',
    ['-c', `${install} --include=dev --prefer-offline --no-audit --loglevel=error`],
    folder,
  )
  return output('npm', ['config', 'get', 'cache'])
}

/** Returns the folder that holds the image's files. */
function build(cache) {
  const flags = [
    '--isolation',
    'chroot',
    '--format',
    'docker',
    '--pull-never',
    '--volume',
    `${cache}:/root/.npm`,
  ]
  buildah('bud', ...flags, '--tag', IMAGE, '.')
  return buildah('mount', buildah('from', '--pull-never', IMAGE))
}

function checkContents(root, config) {
  assert.equal(config.User, 'node')
  assert.match(config.Healthcheck.Test.join(' '), /wget -Y off .*\/readyz/)
  assert.ok(
    !config.Env.some((pair) => pair.startsWith('DATA_DIR=')),
    'the image must not set DATA_DIR',
  )
  const { uid, mode } = statSync(`${root}/data`)
  assert.deepEqual([uid, mode & 0o777], [NODE_UID, 0o700], '/data must belong to node alone')

  const files = readdirSync(`${root}/app/node_modules`, { recursive: true })
  const native = files.filter((name) => name.endsWith('.node'))
  assert.deepEqual(native, [], 'the image must need no native package')

  const { packages } = JSON.parse(readFileSync(`${ROOT}package-lock.json`, 'utf8'))
  const leftOver = Object.keys(packages).filter(
    (path) => packages[path].dev && existsSync(`${root}/app/${path}`),
  )
  assert.deepEqual(leftOver, [], 'development packages must be pruned')
}

/**
 * Ordinary processes on this machine, which show that the image lacks no file or package that the
 * store needs.
 */
async function checkRestart(root, config) {
  const [cwd, DATA_DIR] = [join(root, config.WorkingDir), scratch()]
  const command = [NODE_24, join(cwd, config.Entrypoint[1])]
  const bff = await startBff({ PUBLIC_URL: 'https://app.bff-suite.net', DATA_DIR }, command)
  const get = async (path) => (await fetch(`http://127.0.0.1:${bff.port}${path}`)).json()
  // The workflow's own script, so that a change which breaks it shows here.
  const input = readFileSync(`${ROOT}.github/store-marker.js`)
  const marker = (action) =>
    execFileSync(NODE_24, ['--input-type=module', '-', action], {
      cwd,
      input,
      env: { DATA_DIR },
      timeout: 60_000,
    })
  const jwks = await get('/jwks.json')
  assert.equal(jwks.keys.length, 1)
  marker('write')
  await bff.restart()
  assert.deepEqual(await get('/readyz'), { status: 'ok' })
  assert.deepEqual(await get('/jwks.json'), jwks)
  marker('read')
  assert.equal(await bff.stop(), 0)
}

if (process.getuid() !== 0) {
  console.error(
    'buildah needs root here. Run this as root, or as `buildah unshare npm run test:image`',
  )
  process.exit(1)
}
await step('the stand-in base is made', commitStandIn)
const cache = await step("npm's cache is filled", fillCache)
const root = await step('the Dockerfile builds', () => build(cache))
const { config } = JSON.parse(buildah('inspect', '--type', 'image', IMAGE)).Docker
await step("the image has node's /data, and no native or development package", () =>
  checkContents(root, config),
)
await step("the image's files keep keys and records over a restart, outside a container", () =>
  checkRestart(root, config),
)
