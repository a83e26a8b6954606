import * as v from 'valibot'
import { BffError } from '../../lib/errors.js'
import type { Net, Reply } from '../../net/net.js'

const MAX_REDIRECTS = 3
const Descriptor = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    links: v.array(v.object({ rel: v.optional(v.string()), href: v.nullish(v.string()) })),
  }),
)

/**
 * The origin of the server behind an address. The domain in `@me@example.com` may be an ordinary
 * site that only passes WebFinger or host-meta on to the server. If it points nowhere else, it is
 * taken for the server.
 */
export async function findServer(net: Net, domain: URL, user: string | undefined): Promise<string> {
  // A Mastodon server has an account named after its domain, which serves when no user was given.
  const resource = encodeURIComponent(`acct:${user ?? domain.hostname}@${domain.host}`)
  const questions = [
    { url: new URL(`/.well-known/webfinger?resource=${resource}`, domain.origin), read: actorIn },
    { url: new URL('/.well-known/host-meta', domain.origin), read: templateIn },
  ]
  let redirectedTo: string | undefined
  for (const { url, read } of questions) {
    const first = await ask(net, url).catch(() => undefined)
    // Registering there will fail in the same way, and say why.
    if (!first) break
    const reply = await follow(net, first)
    const named = reply.status === 200 ? URL.parse(read(reply.text) ?? '') : null
    if (named && /^https?:$/.test(named.protocol)) return named.origin
    // A server that does not know the user answers 404, but the redirect has still shown where it
    // is.
    const last = new URL(reply.url)
    if (last.origin !== url.origin && last.pathname === url.pathname) redirectedTo ??= last.origin
  }
  return redirectedTo ?? domain.origin
}

function ask(net: Net, url: URL): Promise<Reply> {
  return net.request(url.href, {
    headers: { accept: 'application/jrd+json, application/xrd+xml, */*' },
  })
}

/** These requests carry no credentials, and each hop passes the address guard. */
async function follow(net: Net, reply: Reply, left = MAX_REDIRECTS): Promise<Reply> {
  const { status, headers, url } = reply
  const next =
    status >= 300 && status < 400 && headers.location ? URL.parse(headers.location, url) : null
  // A site may send every unknown path to its home page.
  if (!next || !/webfinger|host-meta/.test(next.pathname)) return reply
  if (left === 0) {
    throw new BffError(
      'UnsupportedServer',
      `${url} leads through more than ${MAX_REDIRECTS} redirects`,
    )
  }
  return follow(net, await ask(net, next), left - 1)
}

/** https://www.rfc-editor.org/rfc/rfc7033#section-4.4.4 */
function actorIn(text: string): string | null | undefined {
  const result = v.safeParse(Descriptor, text)
  return result.success ? result.output.links.find(({ rel }) => rel === 'self')?.href : undefined
}

/** https://www.rfc-editor.org/rfc/rfc6415#section-3.1.1 */
function templateIn(text: string): string | undefined {
  const link = text.split('<').find((tag) => /^Link\s/.test(tag) && /\srel=["']lrdd["']/.test(tag))
  return /\stemplate=["']([^"']+)/.exec(link ?? '')?.[1]
}
