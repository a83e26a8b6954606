// A network that comes back at the next run, with its address and its accounts.
import { randomInt } from 'node:crypto'
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { createAccount, type TestAccount } from './accounts.js'
import { isTaken } from './loopback.js'
import { type OpenNetwork, openNetwork } from './network.js'
import type { Packages } from './packages.js'
import { createProfile } from './profile.js'

interface State {
  pdsPort: number
  accounts: TestAccount[]
}

interface KeptOptions {
  packages: Packages
  /** The caller may keep more in it. All of it goes when the network starts over. */
  folder: string
  isFresh: boolean
}

const PEOPLE = [
  { name: 'alice', displayName: 'Alice', colour: [11, 92, 213] },
  { name: 'bob', displayName: 'Bob', colour: [196, 84, 28] },
] as const

/** Starts the network that `folder` holds, or a new one with two accounts. */
export async function resumeNetwork({
  packages,
  folder,
  isFresh,
}: KeptOptions): Promise<{ network: OpenNetwork; accounts: TestAccount[] }> {
  const keepIn = join(folder, 'pds')
  const stateFile = join(folder, 'state.json')
  // The state is written last, so without it the folder is from a first run that was cut short.
  const kept = isFresh ? undefined : readState(stateFile)
  if (!kept) rmSync(folder, { recursive: true, force: true })
  mkdirSync(keepIn, { recursive: true, mode: 0o700 })

  // The accounts' DID documents name the PDS's port, so it cannot change.
  const pdsPort = kept?.pdsPort ?? (await lastingPort())
  if (await isTaken(pdsPort)) {
    throw new Error(`The local PDS needs port ${pdsPort}. Free it, or add --fresh to start over`)
  }
  const compileCache = join(dirname(folder), 'compiled')
  const network = await openNetwork({ packages, port: pdsPort, keepIn, compileCache })
  const accounts = kept?.accounts ?? (await populate(network.pdsUrl))
  if (!kept) writeFileSync(stateFile, JSON.stringify({ pdsPort, accounts }))
  return { network, accounts }
}

export function howToSignIn({ handle, password }: TestAccount): string {
  return `Sign in as ${handle} with the password ${password}`
}

function readState(file: string): State | undefined {
  if (!existsSync(file)) return undefined
  try {
    return JSON.parse(readFileSync(file, 'utf8'))
  } catch (cause) {
    throw new Error(`${file} cannot be read. Add --fresh to start over`, { cause })
  }
}

/** Below the range that the kernel hands out, so that it is likely to be free at the next run. */
async function lastingPort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000)
    if (!(await isTaken(port))) return port
  }
}

async function populate(pdsUrl: string): Promise<TestAccount[]> {
  const accounts: TestAccount[] = []
  for (const { name, displayName, colour } of PEOPLE) {
    const account = await createAccount(pdsUrl, name)
    await createProfile(pdsUrl, account, displayName, colour)
    accounts.push(account)
  }
  return accounts
}
