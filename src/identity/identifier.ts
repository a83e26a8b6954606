import { domainToASCII } from 'node:url'
import { isAtprotoDid } from '@atcute/identity'
import { isHandle } from '@atcute/lexicons/syntax'
import { BffError, quote } from '../lib/errors.js'

export type Identifier =
  | { kind: 'handle'; handle: string }
  | { kind: 'did'; did: string }
  | { kind: 'server'; origin: string }
  | { kind: 'email' }

const PROFILE_LINK = /^(?:https?:\/\/)?(?:www\.)?bsky\.app\/profile\/([^/?#]+)/i
const RESERVED_TLD = /\.(alt|arpa|example|internal|invalid|local|localhost|onion)$/

const MASTODON_ADDRESS = /^@[^\s@]+@[^\s@.]+\.[^\s@]+$|^(https?:\/\/)?[^/]+\/@\w+(@[^/]+)?\/?$/i
const FILE_NAME = /\.(html?|php|aspx?|json|xml|txt)$/i
const HOST_AND_PORT = /^[a-z\d-]+(\.[a-z\d-]+)+:\d{1,5}\/?$/i

/** Bluesky's app wraps a copied handle in invisible direction marks. */
function tidy(input: string): string {
  return (
    input
      .slice(0, 2100)
      .normalize('NFKC')
      .replace(/[\p{Cf}\p{Default_Ignorable_Code_Point}]/gu, '')
      // A phone adds a space after each full stop.
      .replace(/\. +/g, '.')
      .trim()
  )
}

/** Reads what a person typed or pasted. */
export function parseIdentifier(input: string): Identifier {
  const text = tidy(input)
  const linked = PROFILE_LINK.exec(text)?.[1]?.replace(/^did%3A(\w+)%3A/i, 'did:$1:')
  const address = linked ? undefined : serverAddressIn(text)
  const identifier = address ? parseServer(address) : parseAccount(linked ?? text)
  if (identifier) return identifier
  throw new BffError(
    'InvalidIdentifier',
    `${quote(text)} is not an account: ${hintFor(text)}, like alice.bsky.social`,
  )
}

function serverAddressIn(text: string): string | undefined {
  if (HOST_AND_PORT.test(text)) return `https://${text}`
  return /^https?:\/\//i.test(text) ? text : undefined
}

function hintFor(text: string): string {
  if (isMastodonAddress(text)) return 'it looks like a Mastodon address, so enter a handle'
  if (/^@?[a-z\d-]+$/i.test(text)) return 'a handle includes its domain'
  return 'enter a handle, DID or server address'
}

export function isMastodonAddress(input: string): boolean {
  return MASTODON_ADDRESS.test(tidy(input))
}

interface NamesInAddress {
  /** `parseIdentifier` takes the address for a server's. */
  isServer: boolean
  /** A handle or DID, as in the link to a profile. */
  inPath?: string
  /** If it has the form of a handle, as a personal site's has. */
  host?: string
}

/** The accounts that a web address may stand for. It is undefined for any other text. */
export function namesInAddress(input: string): NamesInAddress | undefined {
  const text = tidy(input)
  const server = serverAddressIn(text)
  const url = URL.parse(server ?? (/^[\w-]+\.[\w.-]+\/./.test(text) ? `https://${text}` : ''))
  if (!url || url.username || url.password) return undefined
  const segments = `${url.pathname}/${url.hash.slice(1)}`.replace(/%3A/gi, ':').replace(/%40/g, '@')
  const inPath = segments
    .split('/')
    .filter((segment) => !FILE_NAME.test(segment))
    .map(accountNamed)
    .find((name) => name !== undefined)
  const isServer = server !== undefined && !PROFILE_LINK.test(text)
  return { isServer, inPath, host: accountNamed(url.hostname) }
}

function accountNamed(text: string): string | undefined {
  const account = parseAccount(text)
  if (account?.kind === 'did') return account.did
  return account?.kind === 'handle' ? account.handle : undefined
}

export function isResolvableHandle(handle: string): boolean {
  return isHandle(handle) && !RESERVED_TLD.test(handle)
}

export function isSupportedDid(did: string): boolean {
  return did.length <= 2048 && isAtprotoDid(did) && !RESERVED_TLD.test(did.toLowerCase())
}

function parseServer(text: string): Identifier | undefined {
  const url = URL.parse(text)
  if (url && !url.username && !url.password) return { kind: 'server', origin: url.origin }
}

function parseAccount(text: string): Identifier | undefined {
  if (MASTODON_ADDRESS.test(text)) return undefined
  const bare = text.replace(/^at:\/\/([^/]*).*/i, '$1').replace(/^@ ?|[./]$/g, '')
  if (/^did:/i.test(bare)) {
    // DIDs are case-sensitive, but a phone capitalises the first letter.
    const did = `did:${bare.slice(4)}`
    return isSupportedDid(did) ? { kind: 'did', did } : undefined
  }
  // With a slash it is the link to a profile, such as `site.example/@alice.example`.
  if (/^[^\s@/]+@[^\s@.]+\.[^\s@]+$/.test(bare)) return { kind: 'email' }
  const handle = /^[\p{L}\p{M}\p{N}.。-]+$/u.test(bare)
    ? bare.split(/[.。]/).map(asciiLabel).join('.')
    : ''
  if (isResolvableHandle(handle)) return { kind: 'handle', handle }
}

/**
 * Node 20 refuses an `xn--` label that is not good Punycode, though a handle may have one, so ASCII
 * is left alone.
 */
function asciiLabel(label: string): string {
  return /^[a-z\d-]*$/i.test(label) ? label.toLowerCase() : domainToASCII(label)
}
