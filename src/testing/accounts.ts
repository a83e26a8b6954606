import { type SendOptions, send } from './send.js'

export interface TestAccount {
  did: string
  handle: string
  email: string
  password: string
}

/** Calls a `com.atproto` procedure at the PDS itself. */
export async function callPds(
  pdsUrl: string,
  name: string,
  options: SendOptions,
): Promise<Record<string, unknown>> {
  const path = `/xrpc/com.atproto.${name}`
  const { status, json, text } = await send(new Map(), pdsUrl, path, { method: 'POST', ...options })
  if (status !== 200 || !json) throw new Error(`${name} failed: ${json?.message ?? text}`)
  return json
}

function detailsOf(name: string): Omit<TestAccount, 'did'> {
  return { handle: `${name}.test`, email: `${name}@bff-suite.net`, password: 'demo-password' }
}

export async function createAccount(pdsUrl: string, name: string): Promise<TestAccount> {
  const details = detailsOf(name)
  const { did } = await callPds(pdsUrl, 'server.createAccount', { json: details })
  return { ...details, did: String(did) }
}

export async function findOrCreateAccount(pdsUrl: string, name: string): Promise<TestAccount> {
  const known = await findAccount(pdsUrl, name)
  if (known) return known
  try {
    return await createAccount(pdsUrl, name)
  } catch (error) {
    // Another worker may have created it meanwhile.
    const created = await findAccount(pdsUrl, name)
    if (created) return created
    throw error
  }
}

async function findAccount(pdsUrl: string, name: string): Promise<TestAccount | undefined> {
  const details = detailsOf(name)
  const path = `/xrpc/com.atproto.identity.resolveHandle?handle=${details.handle}`
  const did = (await send(new Map(), pdsUrl, path)).json?.did
  return typeof did === 'string' ? { ...details, did } : undefined
}
