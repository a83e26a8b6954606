import { execFileSync } from 'node:child_process'
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { ROOT, run, scratch } from './util.js'

export function linkPackage(project, name, from = ROOT) {
  mkdirSync(dirname(`${project}/node_modules/${name}`), { recursive: true })
  symlinkSync(`${from}node_modules/${name}`, `${project}/node_modules/${name}`)
}

/**
 * A new project with the output of `npm pack` and its production dependencies. Links stand in for
 * the registry.
 */
export async function installPacked() {
  const [source, project] = [scratch(), scratch()]
  // Packing here would run the build, under the feet of the other tests.
  const { scripts, ...manifest } = JSON.parse(readFileSync(`${ROOT}package.json`))
  for (const name of [
    'dist',
    'docs',
    'examples/static',
    'src',
    '.env.example',
    '.gitignore',
    'README.md',
    'LICENSE',
  ])
    cpSync(ROOT + name, `${source}/${name}`, { recursive: true })
  writeFileSync(`${source}/package.json`, JSON.stringify(manifest))
  const { code, output } = await run('npm', ['pack', '--offline', '--pack-destination', project], {
    cwd: source,
  })
  if (code !== 0) throw new Error(output)
  execFileSync(
    'sh',
    ['-c', 'tar xzf *.tgz && mkdir node_modules && mv package node_modules/atproto-bff'],
    {
      cwd: project,
    },
  )
  const { dependencies, optionalDependencies } = manifest
  for (const name of Object.keys({ ...dependencies, ...optionalDependencies }))
    linkPackage(project, name)
  writeFileSync(`${project}/package.json`, '{ "type": "module" }')
  return { project, bin: `${project}/node_modules/atproto-bff/${manifest.bin['atproto-bff']}` }
}

/** Adds what `atproto-bff offline` needs to such a project. */
export function installPds(project) {
  for (const name of ['@atproto/pds', '@did-plc/server', 'node'])
    linkPackage(project, name, `${ROOT}test/network/`)
}
