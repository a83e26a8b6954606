import type { IncomingHttpHeaders } from 'node:http'
import { BffError, quote } from '../../lib/errors.js'
import { mayClimb, withSeparatorsDecoded } from '../../lib/paths.js'
import { splitUrl, type Target } from '../../lib/target.js'
import { type Bodies, SLOW_BODY } from '../../proxy/body.js'
import type { Answer, Challenge, Incoming, Sink, Upstream } from '../../proxy/call.js'
import { type HeaderMap, toBrowser, toUpstream } from '../../proxy/headers.js'
import { checkStatus, isRedirect } from '../../proxy/status.js'
import type { Tries } from '../../proxy/tries.js'
import { ADDRESS_HEADERS, LINKED_HEADERS } from './headers.js'
import type { Links } from './links.js'
import type { Link } from './records.js'

export interface ApiProxyParts {
  links: Links
  bodies: Bodies
  tries: Tries
}

export interface LinkedCall {
  provider: string
  /** The path under which we serve this provider's API. */
  prefix: string
  did: string
  /**
   * What paging links and redirects begin with: our origin for a browser, and nothing for a
   * backend.
   */
  ourOrigin: string
  /** Throws if the caller is no longer signed in. */
  recheck?(): Promise<unknown>
}

/** Relays `/linked/<provider>/api/<path>` to that path under the provider's API root. */
export async function callLinked(
  { links, bodies, tries }: ApiProxyParts,
  incoming: Incoming,
  sink: Sink,
  { provider, prefix, did, ourOrigin, recheck }: LinkedCall,
): Promise<void> {
  const target = safeTarget(incoming.url, prefix)
  let link = await links.use(did, provider)
  const { server } = link
  const root = links.provider(provider).apiRoot(server)
  const { origin, pathname } = new URL(root)

  const startedAt = Date.now()
  const spender = { account: did, server: origin }
  const held = await bodies.read(incoming, spender)
  try {
    if (Date.now() - startedAt > SLOW_BODY) {
      await recheck?.()
      link = await links.use(did, provider)
    }
    const path = pathname.replace(/\/$/, '') + target.path
    const headers = toUpstream(incoming.headers, LINKED_HEADERS)
    const call = {
      method: incoming.method,
      path,
      query: target.query,
      headers,
      body: held?.body,
      spender,
    }
    const answer = await tries.untilAnswered(call, new Api(origin, server, links, link), sink)
    const replyHeaders = pointAtUs(
      answer.headers,
      origin + path + target.query,
      root,
      ourOrigin + prefix,
    )
    if (!staysWithUs(answer, replyHeaders)) checkStatus(answer, origin)
    await answer.relay(toBrowser(replyHeaders, LINKED_HEADERS))
  } finally {
    await held?.release()
  }
}

/**
 * We append the path to the API root as it is. The server might resolve `..` or `\` out of that
 * root, so they are refused.
 */
function safeTarget(url: string, prefix: string): Target {
  const { path, query } = splitUrl(url)
  const rest = path.slice(prefix.length)
  const mayLeaveRoot =
    mayClimb(rest) || /^\/\/|\/\.($|[/;])|[\\#]/.test(withSeparatorsDecoded(rest))
  if (path.startsWith(`${prefix}/`) && !mayLeaveRoot) return { path: rest, query }
  throw new BffError('InvalidRequest', `${quote(path)} is not a plain path under ${prefix}/`)
}

/**
 * Points addresses in the API back at us, and drops the others, which a client would follow with
 * its credentials.
 */
function pointAtUs(
  headers: IncomingHttpHeaders,
  called: string,
  root: string,
  ours: string,
): IncomingHttpHeaders {
  const rewrite = (target: unknown): string | undefined => {
    const href = typeof target === 'string' ? URL.parse(target, called)?.href : undefined
    return href?.startsWith(`${root}/`) ? ours + href.slice(root.length) : undefined
  }
  const links = [...String(headers.link ?? '').matchAll(/<([^>]*)>([^<]*)/g)].flatMap(
    ([, target, parameters = '']) => {
      const href = rewrite(target)
      return href ? `<${href}>${parameters.replace(/[,\s]+$/, '')}` : []
    },
  )
  const addresses = Object.fromEntries(
    ADDRESS_HEADERS.map((name) => [name, rewrite(headers[name])]),
  )
  return { ...headers, ...addresses, link: links.join(', ') || undefined }
}

/**
 * A redirect that leads back to us, or the 308 with no `Location` by which Google asks for an
 * upload's next part.
 */
function staysWithUs(answer: Answer, rewritten: IncomingHttpHeaders): boolean {
  if (answer.headers.location === undefined) return answer.status === 308
  return isRedirect(answer) && rewritten.location !== undefined
}

class Api implements Upstream {
  #hasRecovered = false

  constructor(
    readonly origin: string,
    private readonly server: string,
    private readonly links: Links,
    private link: Link,
  ) {}

  authorize(): HeaderMap {
    // The account may have linked another Mastodon server in mid-call, whose token this one must
    // never see.
    if (this.link.server !== this.server) {
      throw new BffError('LinkEnded', 'The link was replaced during this call')
    }
    return { authorization: `Bearer ${this.link.accessToken}` }
  }

  /**
   * Only the first 401 is taken for a bad token. After the token has been checked, a 401 is the
   * API's own answer.
   */
  challengeIn({ status }: Answer): Challenge | undefined {
    return status === 401 && !this.#hasRecovered ? 'token' : undefined
  }

  async renewToken(): Promise<void> {
    this.#hasRecovered = true
    this.link = await this.links.recover(this.link)
  }
}
