import { createLocalJWKSet, decodeProtectedHeader, type JWK, jwtVerify } from 'jose'
import type { Who } from './account.js'
import { ask, unexpected } from './ask.js'

/**
 * After this long the keys are fetched again, so that the key of a secret that was removed stops
 * working.
 */
const KEYS_LIFE = 300_000
/** The least time between two fetches, however many unknown keys are presented. */
const PAUSE = 1000

/**
 * How long a request waits for a fetch that another began. workerd drops a fetch whose request has
 * ended, and it never settles.
 */
const PATIENCE = 2000

interface Claims extends Omit<Who, 'did' | 'partialScope'> {
  sub: Who['did']
  partial_scope?: boolean
}

interface Keys {
  issuer: string
  ids: unknown[]
  find: ReturnType<typeof createLocalJWKSet>
}

/** Verifies Bff-Identity headers against the keys that the BFF publishes. */
export class Identities {
  #keys?: Keys
  #keysExpireAt = 0
  #fetching?: Promise<Keys>
  #nextFetchAt = 0

  constructor(private readonly keysUrl: string) {}

  /**
   * Gives undefined for a token that is forged, expired or meant for another site. Throws if the
   * keys cannot be had.
   */
  async verify(token: string): Promise<Who | undefined> {
    const kid = keyIdOf(token)
    if (kid === undefined) return undefined
    const cached = Date.now() < this.#keysExpireAt ? this.#keys : undefined
    const { issuer, find } = cached?.ids.includes(kid) ? cached : await this.#refetch()
    const rules = { issuer, audience: issuer, algorithms: ['ES256'], typ: 'bff-identity+jwt' }
    const requiredClaims = ['exp', 'sub', 'handle', 'pds', 'scope']
    const verified = await jwtVerify<Claims>(token, find, { ...rules, requiredClaims }).catch(
      () => undefined,
    )
    if (!verified) return undefined
    const { sub, handle, pds, scope, partial_scope } = verified.payload
    return { did: sub, handle, pds, scope, ...(partial_scope && { partialScope: true }) }
  }

  /**
   * Callers share one fetch. During the pause they wait: refusing them would sign people out when a
   * secret changes.
   */
  async #refetch(): Promise<Keys> {
    const shared = this.#fetching && (await withinPatience(this.#fetching))
    if (shared) return shared
    const fetching = this.#fetch().finally(() => {
      if (this.#fetching === fetching) this.#fetching = undefined
      this.#nextFetchAt = Date.now() + PAUSE
    })
    this.#fetching = fetching
    return fetching
  }

  async #fetch(): Promise<Keys> {
    const wait = Math.min(PAUSE, this.#nextFetchAt - Date.now())
    if (wait > 0) await new Promise((resolve) => setTimeout(resolve, wait))
    const answer = await ask(this.keysUrl)
    // An earlier release has this route only with FORWARD_TO. Without that it signs no identities,
    // so any identity is forged.
    const hasNone = answer.response.headers.get('bff-error') === 'NotFound'
    const { issuer, keys } = hasNone ? { issuer: '', keys: [] } : answer.body
    if (typeof issuer !== 'string' || !Array.isArray(keys)) {
      throw unexpected(answer, "Is `url` the BFF's address?")
    }
    this.#keys = { issuer, ids: keys.map((key: JWK) => key.kid), find: createLocalJWKSet({ keys }) }
    this.#keysExpireAt = Date.now() + KEYS_LIFE
    return this.#keys
  }
}

function withinPatience<T>(work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => resolve(undefined), PATIENCE)
    work.then(resolve, reject).then(() => clearTimeout(timer))
  })
}

function keyIdOf(token: string): string | undefined {
  try {
    return decodeProtectedHeader(token).kid
  } catch {
    return undefined
  }
}
