import type { Fetch, Profile, Who } from './account.js'
import { read, unexpected } from './ask.js'

const MAX_KEPT = 10_000
/** In characters. A profile can be of any size, and an outsized one is read anew each time. */
const LARGEST_KEPT = 1000

/**
 * Reads profiles, and keeps the latest of each account. It keeps answers and no promises, so no
 * request waits for another's.
 */
export class Profiles {
  readonly #kept = new Map<string, { profile: Profile; pds: string; readAt: number }>()

  async get(who: Who, send: Fetch, maxAge = 0): Promise<Profile> {
    if (typeof maxAge !== 'number' || !(maxAge >= 0))
      throw new TypeError('`maxAge` must be a number of seconds')
    const kept = this.#kept.get(who.did)
    const readAt = Date.now()
    if (kept?.pds === who.pds && readAt >= kept.readAt && readAt - kept.readAt < maxAge * 1000)
      return { ...kept.profile }

    const profile = await readProfile(who, send)
    this.#kept.delete(who.did)
    if (JSON.stringify(profile).length <= LARGEST_KEPT)
      this.#kept.set(who.did, { profile, pds: who.pds, readAt })
    // A map lists its oldest key first.
    const [oldest = ''] = this.#kept.keys()
    if (this.#kept.size > MAX_KEPT) this.#kept.delete(oldest)
    return { ...profile }
  }
}

/** Any program can write any JSON into a profile record, so each member is checked. */
async function readProfile({ did, pds }: Who, send: Fetch): Promise<Profile> {
  const query = new URLSearchParams({
    repo: did,
    collection: 'app.bsky.actor.profile',
    rkey: 'self',
  })
  const answer = await read(await send(`/xrpc/com.atproto.repo.getRecord?${query}`))
  const { ok, status, headers } = answer.response
  const isMissing = (status === 400 || status === 404) && !headers.has('bff-error')
  if (!ok && !isMissing) throw unexpected(answer)
  const { displayName, avatar } = Object(answer.body.value)
  // The oldest records have `cid` in place of `ref`: https://atproto.com/specs/data-model#blob-type
  const cid: unknown = avatar?.ref?.$link ?? avatar?.cid
  const profile: Profile = {}
  if (typeof displayName === 'string' && displayName.trim()) profile.displayName = displayName
  if (typeof cid === 'string' && /^\w+$/.test(cid)) {
    profile.avatar = `${pds}/xrpc/com.atproto.sync.getBlob?${new URLSearchParams({ did, cid })}`
  }
  return profile
}
