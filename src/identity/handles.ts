import * as v from 'valibot'
import { BffError, ConnectionError } from '../lib/errors.js'
import { SECOND } from '../lib/time.js'
import { readJson, unexpectedStatus } from '../net/json.js'
import type { Net } from '../net/net.js'
import { isSupportedDid } from './identifier.js'

export interface HandleOptions {
  handleResolverUrl?: string
  dohUrl?: string
}

const Resolved = v.object({ did: v.pipe(v.string(), v.check(isSupportedDid)) })
const DohAnswer = v.object({
  Status: v.picklist([0, 3]),
  Answer: v.optional(v.array(v.object({ data: v.string() })), []),
})

/**
 * How a connection to a mistyped name fails. It has no address, or a wildcard address leads to a
 * server that does not know it, and that ends the handshake with an alert, shows another name's
 * certificate, or shows a self-signed stand-in. A site that exists fails in other ways: an expired
 * certificate, a broken chain, a refusal, a reset or silence.
 */
const NO_SUCH_SITE = [
  /^(ENOTFOUND|ENODATA|EBADNAME)$/,
  /^ERR_SSL_.*(ALERT_(INTERNAL_ERROR|HANDSHAKE_FAILURE|ACCESS_DENIED)|UNRECOGNIZED_NAME)$/,
  /^(ERR_TLS_CERT_ALTNAME_INVALID|DEPTH_ZERO_SELF_SIGNED_CERT)$/,
]

/**
 * Whether a failed request says that nothing is served under that name, which is an answer and no
 * outage.
 */
export function isNoSuchSite(error: unknown): boolean {
  return (
    error instanceof ConnectionError && NO_SUCH_SITE.some((pattern) => pattern.test(error.code))
  )
}

/**
 * The DID that a handle points at, or undefined if there is none. Throws when an outage leaves that
 * open.
 */
export async function resolveHandle(
  net: Net,
  options: HandleOptions,
  handle: string,
): Promise<string | undefined> {
  if (options.handleResolverUrl) return askResolver(net, options.handleResolverUrl, handle)
  const byHttps = askWebServer(net, handle)
  byHttps.catch(() => {})
  let records: string[]
  try {
    const name = `_atproto.${handle}`
    records = await (options.dohUrl ? askDoh(net, options.dohUrl, name) : net.txt(name))
  } catch (dnsError) {
    const did = await byHttps.catch(() => undefined)
    if (did) return did
    throw dnsError
  }
  // DNS wins a conflict with HTTPS: https://atproto.com/specs/handle#handle-resolution
  const dids = new Set(
    records.flatMap((record) => /^did=(\S+)\s*$/.exec(record)?.[1] ?? []).filter(isSupportedDid),
  )
  if (dids.size > 1) {
    throw new BffError('AccountNotFound', `The DNS records of ${handle} name more than one account`)
  }
  return [...dids][0] ?? byHttps
}

async function askResolver(
  net: Net,
  resolver: string,
  handle: string,
): Promise<string | undefined> {
  const reply = await net.request(
    `${resolver}/xrpc/com.atproto.identity.resolveHandle?handle=${handle}`,
  )
  if (reply.status === 400) return undefined
  if (reply.status !== 200) throw unexpectedStatus(reply)
  return readJson(reply, Resolved).did
}

async function askDoh(net: Net, dohUrl: string, name: string): Promise<string[]> {
  const url = new URL(dohUrl)
  url.searchParams.set('name', name)
  url.searchParams.set('type', 'TXT')
  const reply = await net.request(url.href, { headers: { accept: 'application/dns-json' } })
  if (reply.status !== 200) throw unexpectedStatus(reply)
  return readJson(reply, DohAnswer).Answer.map(({ data }) => data.replace(/" "|"/g, ''))
}

async function askWebServer(net: Net, handle: string): Promise<string | undefined> {
  let url: string | undefined = `https://${handle}/.well-known/atproto-did`
  try {
    // Node 20 cannot make a URL of every valid handle, and such a handle has no site that we can
    // ask.
    for (let hops = 0; url && URL.canParse(url) && hops <= 3; hops++) {
      const reply = await net.request(url, { headers: { accept: '*/*' }, timeout: 3 * SECOND })
      const { status, headers } = reply
      if (status >= 500 || status === 429) throw unexpectedStatus(reply)
      // A site's catch-all page is no DID.
      if (status < 300 && isSupportedDid(reply.text.trim())) return reply.text.trim()
      url =
        status >= 300 && status < 400 && headers.location
          ? URL.parse(headers.location, url)?.href
          : undefined
    }
  } catch (error) {
    if (!isNoSuchSite(error)) throw error
  }
}
