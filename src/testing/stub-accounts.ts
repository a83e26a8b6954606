import { createHash, randomBytes } from 'node:crypto'
import { BffError } from '../lib/errors.js'
import type { AccountStatus, BackgroundStatus } from '../sessions/accounts.js'
import { blocked } from '../sessions/blocks.js'
import { NotSignedInError, type Reason, SessionEndedError } from '../sessions/not-signed-in.js'

export interface StubSignInOptions {
  /** Without a handle or a DID, each call makes a new account. */
  handle?: string
  /** By default the same handle always gives the same DID. */
  did?: string
  scope?: string
  /** Also gives the account a background grant, which outlasts `signOut`. */
  background?: boolean
  /** Answers the calls that the app makes as this account. Without it they get 501. */
  fetch?: (request: Request) => Response | Promise<Response>
}

/** One browser's sign-in, or a background grant. */
export interface StubGrant {
  did: string
  handle: string
  scope: string
  fetch: StubSignInOptions['fetch']
  createdAt: number
  ended?: Reason | 'signed_out'
}

const BACKGROUND_LIFE = 90 * 86_400_000
const BASE32 = 'abcdefghijklmnopqrstuvwxyz234567'

/** The stub's memory of who is signed in, with the real server's rules and errors. */
export class StubAccounts {
  readonly #browsers: StubGrant[] = []
  readonly #background = new Map<string, StubGrant>()
  readonly #blocked = new Set<string>()

  signIn(options: StubSignInOptions): StubGrant {
    const {
      handle = `user-${randomBytes(6).toString('hex')}.test`,
      did = didFor(handle),
      scope = 'atproto transition:generic',
      fetch,
    } = options
    if (!/^did:[a-z]+:[\w.:%-]+$/.test(did)) throw new TypeError(`${did} is not a DID`)
    if (this.#blocked.has(did)) throw blocked(did)
    const grant = { did, handle, scope, fetch, createdAt: Date.now() }
    this.#browsers.push(grant)
    if (options.background) this.#background.set(did, { ...grant })
    return grant
  }

  /** The grant under which a backend's call goes out. */
  forBackend(did: string, isBackground: boolean): StubGrant {
    if (this.#blocked.has(did)) throw blocked(did)
    const grant = isBackground ? this.#background.get(did) : this.#live(did).at(-1)
    if (grant) return standing(grant)
    const why = isBackground
      ? 'has not allowed this app to act in the background'
      : 'has no live session; it must sign in first'
    throw new BffError('AuthenticationRequired', `${did} ${why}`)
  }

  status(did: string): AccountStatus {
    const background = this.#background.get(did)
    const live = this.#live(did)
    return {
      did,
      handle: (background ?? live.at(-1))?.handle ?? null,
      blocked: this.#blocked.has(did),
      sessions: live.length,
      background: background ? describe(background) : null,
      linked: [],
    }
  }

  signOut(did: string, reason: Reason = 'ended_elsewhere'): void {
    for (const grant of this.#all(did)) grant.ended ??= reason
  }

  block(did: string): void {
    this.#blocked.add(did)
    this.signOut(did, 'blocked')
  }

  unblock(did: string): void {
    this.#blocked.delete(did)
  }

  /** A block stays. */
  erase(did: string): void {
    for (const grant of this.#all(did)) grant.ended = 'signed_out'
    this.#background.delete(did)
  }

  #all(did: string): StubGrant[] {
    return [...this.#browsers, ...this.#background.values()].filter((grant) => grant.did === did)
  }

  #live(did: string): StubGrant[] {
    return this.#browsers.filter((grant) => grant.did === did && !grant.ended)
  }
}

/** Gives the grant back, unless it has ended. */
export function standing(grant: StubGrant | undefined): StubGrant {
  if (!grant || grant.ended === 'signed_out') throw new NotSignedInError(undefined)
  if (grant.ended) throw new SessionEndedError(grant, grant.ended)
  return grant
}

function describe({ ended, scope, createdAt }: StubGrant): BackgroundStatus {
  if (ended) return { status: 'ended', reason: ended }
  return {
    status: 'active',
    scope,
    createdAt: new Date(createdAt).toISOString(),
    expiresAt: new Date(createdAt + BACKGROUND_LIFE).toISOString(),
  }
}

function didFor(handle: string): string {
  const bytes = createHash('sha256').update(handle).digest().subarray(0, 24)
  return `did:plc:${[...bytes].map((byte) => BASE32[byte % 32]).join('')}`
}
