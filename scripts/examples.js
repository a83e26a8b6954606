// Installs the examples and what their tests need. It is loaded before any dependency exists.
import { createHash } from 'node:crypto'
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs'
import { dirname } from 'node:path'
import { fileURLToPath } from 'node:url'
import { installPackages } from './install.js'

/** The examples that have a server of their own. */
export const EXAMPLES = ['nextjs', 'sveltekit', 'scheduler']
/** The folders that have an `npm test`. The static example's is apart, so that it is not served. */
export const TESTED = [...EXAMPLES, 'static-tests']

const root = fileURLToPath(new URL('..', import.meta.url))

/**
 * Installs an example's packages, and gives it the current build of atproto-bff. That is a copy,
 * because a link would lead out of the example's folder, where Next's bundler does not follow.
 */
export async function installExample(name) {
  await installPackages(`the ${name} example`, `examples/${name}`, '--ignore-scripts')
  const modules = `${root}examples/${name}/node_modules`
  const target = `${modules}/atproto-bff`
  // A current copy is left alone, because a test or a demo may be running on it.
  const [stamp, build] = [`${target}/.installed`, hashOfBuild()]
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === build) return

  rmSync(target, { recursive: true, force: true })
  for (const path of ['package.json', 'dist', 'node_modules/jose']) {
    cpSync(root + path, `${target}/${path}`, { recursive: true, dereference: true })
  }
  linkOfflineCommand(modules, target)
  writeFileSync(stamp, build)
}

/** No bundler reads what `atproto-bff offline` needs, so all the examples share one install. */
function linkOfflineCommand(modules, target) {
  const { bin, dependencies, optionalDependencies, peerDependencies } = JSON.parse(
    readFileSync(`${root}package.json`),
  )
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies })) {
    if (name !== 'jose') link(`${root}node_modules/${name}`, `${target}/node_modules/${name}`)
  }
  for (const name of [...Object.keys(peerDependencies), 'node']) {
    link(`${root}test/network/node_modules/${name}`, `${target}/node_modules/${name}`)
  }
  chmodSync(`${target}/${bin['atproto-bff']}`, 0o755)
  link(`../atproto-bff/${bin['atproto-bff']}`, `${modules}/.bin/atproto-bff`)
}

function link(source, path) {
  mkdirSync(dirname(path), { recursive: true })
  rmSync(path, { force: true })
  symlinkSync(source, path)
}

/** It covers the repository's path too, because the links name it. */
function hashOfBuild() {
  const hash = createHash('sha256').update(root)
  const built = readdirSync(`${root}dist`, { recursive: true })
    .filter((path) => path.endsWith('.js'))
    .map((path) => `dist/${path}`)
  for (const path of ['package.json', 'package-lock.json', ...built.sort()]) {
    hash.update(readFileSync(root + path))
  }
  return hash.digest('hex')
}
