import { existsSync, readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'

/** The paths of what the local network runs. */
export interface Packages {
  node: string
  pds: string
  plc: string
}

const OLDEST_NODE = 22
const PEERS = '@atproto/pds@0.5.35 @did-plc/server@0.0.1'
/** The release that the PDS asks for has to be compiled, or downloaded from outside npm. */
const OVERRIDE = 'npm pkg set overrides.better-sqlite3=13'
const NEWER_NODE = 'npm pkg set allowScripts.node=true --json'

/**
 * Looks in `folder`, and then beside this package. Throws an error with the command that installs
 * whatever is missing.
 */
export function findPackages(folder = process.cwd()): Packages {
  const paths = [folder, dirname(fileURLToPath(import.meta.url))]
  function find(name: string): string | undefined {
    try {
      return createRequire(import.meta.url).resolve(name, { paths })
    } catch {
      return undefined
    }
  }
  const pds = find('@atproto/pds')
  const plc = find('@did-plc/server')
  const node = packagedNode(find('node/package.json')) ?? ownNode()
  if (pds && plc && node) return { node, pds, plc }
  throw new Error(explain({ hasPeers: Boolean(pds && plc), hasNode: Boolean(node) }))
}

/**
 * The program in npm's `node` package. It is absent if that package's install script did not run.
 */
function packagedNode(manifest: string | undefined): string | undefined {
  if (!manifest) return undefined
  const { version, bin } = JSON.parse(readFileSync(manifest, 'utf8'))
  const program = join(dirname(manifest), bin?.node ?? 'bin/node')
  return isNewEnough(version) && existsSync(program) ? program : undefined
}

function ownNode(): string | undefined {
  return isNewEnough(process.versions.node) ? process.execPath : undefined
}

function isNewEnough(version: string): boolean {
  return Number.parseInt(version, 10) >= OLDEST_NODE
}

function explain({ hasPeers, hasNode }: { hasPeers: boolean; hasNode: boolean }): string {
  const faults: string[] = []
  const steps: string[] = []
  const names: string[] = []
  if (!hasPeers) {
    faults.push("The local network needs Bluesky's PDS, which is not installed.")
    steps.push(OVERRIDE)
    names.push(PEERS)
  }
  if (!hasNode) {
    faults.push(`The PDS needs Node ${OLDEST_NODE} or later, and this is ${process.version}.`)
    steps.push(NEWER_NODE)
    names.push('node@24')
  }
  const command = [...steps, `npm install -D -E ${names.join(' ')}`].join(' && ')
  return `${faults.join(' ')} This adds what is missing to your project:\n\n  ${command}\n`
}
