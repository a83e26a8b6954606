// `atproto-bff/testing`. The parts for end-to-end tests load when they are first used, so that a
// unit test pays only for the stub.
import type { Network } from './network.js'
import type { SignedIn, SignInOptions } from './sign-in.js'

export type { Network } from './network.js'
export type { Cookie, SignedIn, SignInOptions } from './sign-in.js'
export { type Stub, type StubAccount, type StubOptions, startStub } from './stub.js'
export type { StubSignInOptions } from './stub-accounts.js'

/** Starts Bluesky's PDS and a PLC directory on loopback, with no accounts. */
export async function startNetwork(): Promise<Network> {
  const { openNetwork } = await import('./network.js')
  const { settings, revoke, close } = await openNetwork()
  return { settings, revoke, close }
}

/** Signs in to the server at `url` through the real flow, with no browser. */
export async function signIn(url: string, options?: SignInOptions): Promise<SignedIn> {
  return (await import('./sign-in.js')).signIn(url, options)
}
