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

/**
 * Reads what a person typed or pasted. Bluesky's app wraps a copied handle in invisible direction
 * marks.
 */
export function parseIdentifier(input: string): Identifier {
  const text = input
    .slice(0, 2100)
    .normalize('NFKC')
    .replace(/[\p{Cf}\p{Default_Ignorable_Code_Point}]/gu, '')
    // A phone adds a space after each full stop.
    .replace(/\. +/g, '.')
    .trim()
  const linked = PROFILE_LINK.exec(text)?.[1]?.replace(/^did%3A(\w+)%3A/i, 'did:$1:')
  const identifier =
    !linked && /^https?:\/\//i.test(text) ? parseServer(text) : parseAccount(linked ?? text)
  if (identifier) return identifier
  const hint = /^@?[a-z\d-]+$/i.test(text)
    ? 'a handle includes its domain'
    : 'enter a handle, DID or server address'
  throw new BffError(
    'InvalidIdentifier',
    `${quote(text)} is not an account: ${hint}, like alice.bsky.social`,
  )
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
  const bare = text.replace(/^at:\/\/([^/]*).*/i, '$1').replace(/^@ ?|[./]$/g, '')
  if (/^did:/i.test(bare)) {
    // DIDs are case-sensitive, but a phone capitalises the first letter.
    const did = `did:${bare.slice(4)}`
    return isSupportedDid(did) ? { kind: 'did', did } : undefined
  }
  if (/^[^\s@]+@[^\s@.]+\.[^\s@]+$/.test(bare)) return { kind: 'email' }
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
