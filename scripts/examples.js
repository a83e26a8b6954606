// Installs the examples that have a server of their own. It is loaded before any dependency exists.
import { cpSync, rmSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { installPackages } from './install.js'

export const EXAMPLES = ['nextjs', 'sveltekit', 'scheduler']

const root = fileURLToPath(new URL('..', import.meta.url))

/**
 * Installs an example's packages, and gives it the current build of the helpers and the words. That
 * is a copy, because a link would lead out of the example's folder, where Next's bundler does not
 * follow.
 */
export async function installExample(name) {
  await installPackages(`the ${name} example`, `examples/${name}`, '--ignore-scripts')
  const target = `${root}examples/${name}/node_modules/atproto-bff`
  rmSync(target, { recursive: true, force: true })
  const built = ['client', 'server', 'words'].map((folder) => `dist/src/${folder}`)
  for (const path of ['package.json', ...built, 'node_modules/jose']) {
    cpSync(root + path, `${target}/${path}`, { recursive: true, dereference: true })
  }
}
