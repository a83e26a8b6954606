import { LRUCache } from 'lru-cache'
import type { Config } from '../config/config.js'
import { HOUR } from '../lib/time.js'
import type { Answer, Call } from './call.js'

type Send = (call: Call) => Promise<Answer>

/**
 * Names DEFAULT_APPVIEW for a PDS that has no AppView of its own. A call first goes out as it is,
 * because a PDS that has one may have chosen another than ours.
 */
export class DefaultAppview {
  readonly #service: string | undefined
  /**
   * Kept for each PDS and method, because an AppView also answers 501 for any method that it lacks.
   */
  readonly #needed = new LRUCache<string, true>({ max: 10_000, ttl: HOUR })

  constructor({
    defaultAppview,
    proxyAudiences,
  }: Pick<Config, 'defaultAppview' | 'proxyAudiences'>) {
    const isAllowed = defaultAppview && proxyAudiences?.includes(defaultAppview) !== false
    this.#service = isAllowed ? defaultAppview : undefined
  }

  send(call: Call, pds: string, send: Send): Promise<Answer> {
    const isOpenToIt = call.path.startsWith('/xrpc/app.bsky.') && !call.headers['atproto-proxy']
    return this.#service && isOpenToIt
      ? this.#sendOrName(this.#service, call, pds, send)
      : send(call)
  }

  async #sendOrName(service: string, call: Call, pds: string, send: Send): Promise<Answer> {
    const key = pds + call.path
    const isKnown = this.#needed.has(key)
    if (!isKnown) {
      const answer = await send(call)
      if (!(await lacksAppview(call, answer))) return answer
      answer.discard()
    }
    const answer = await send({ ...call, headers: { ...call.headers, 'atproto-proxy': service } })
    if (!isKnown && answer.status < 300) this.#needed.set(key, true)
    return answer
  }
}

/** Each of these says that nothing was carried out. */
async function lacksAppview({ method }: Call, answer: Answer): Promise<boolean> {
  if (answer.status === 501) return true
  // pegasus has no route for such a call, and its router answers with no body.
  if (answer.status === 404) return method === 'GET' && answer.headers['content-length'] === '0'
  return answer.status === 400 && /^No service configured/i.test((await answer.peekError()).message)
}
