import { cpSync } from 'node:fs'
import { relative } from 'node:path'
import { ROOT, scratch } from '../support/util.js'

const OUTPUTS = ['.next', '.svelte-kit', 'build', '.atproto-bff-offline']

/** Copies an example with its packages, and without what an earlier run has left in it. */
export function copyOut(name, folder = scratch()) {
  const source = `${ROOT}examples/${name}`
  const filter = (path) => !OUTPUTS.includes(relative(source, path))
  cpSync(source, folder, { recursive: true, verbatimSymlinks: true, filter })
  return folder
}
