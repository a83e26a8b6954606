import { BffError } from '../lib/errors.js'
import { checkUrl } from '../net/guard.js'
import { type Answer, type Call, type Sink, withoutCredentials } from './call.js'
import { isRedirect } from './status.js'
import type { Tries } from './tries.js'

const MAX_HOPS = 3

/** Some servers keep blobs in a CDN, and redirect to it. No other method's redirect is followed. */
export function isBlobRedirect({ method, path }: Call, answer: Answer): boolean {
  return isRedirect(answer) && method !== 'POST' && path === '/xrpc/com.atproto.sync.getBlob'
}

/**
 * Follows the redirects with no credentials, and gives the last answer, which may still be a
 * redirect.
 */
export async function followToBlob(
  { tries, privateHosts }: { tries: Tries; privateHosts: readonly string[] },
  { call, pds, sink }: { call: Call; pds: string; sink: Sink },
  redirect: Answer,
): Promise<Answer> {
  let answer = redirect
  let url = new URL(pds + call.path + call.query)
  for (let hops = 0; hops < MAX_HOPS && isRedirect(answer); hops++) {
    const { location } = answer.headers
    const next = typeof location === 'string' ? URL.parse(location, url.href) : null
    if (!next) break
    answer.discard()
    // The reply goes to the caller, so a stranger's server must not be able to point us at one of
    // the operator's hosts.
    if (privateHosts.includes(next.hostname) && !privateHosts.includes(url.hostname)) {
      throw new BffError(
        'ForbiddenHost',
        `${url.hostname} redirects to a host in ALLOW_PRIVATE_HOSTS, but is not one`,
      )
    }
    checkUrl(next, privateHosts)
    url = next
    const hop = {
      ...call,
      path: url.pathname,
      query: url.search,
      spender: { account: call.spender.account, server: url.origin },
    }
    answer = await tries.untilAnswered(hop, withoutCredentials(url.origin), sink)
  }
  return answer
}
