/**
 * What a stored key is, by the word before its colon. docs/internals/architecture.md lists them.
 * - `bookkeeping` is about the store itself, and is neither sealed nor moved to another store.
 * - A `set` holds ids, and is not sealed.
 * - A `flag` means something by being there, and is not sealed.
 * - A `lasting` record is sealed, and its loss would sign someone out.
 * - A `pinned` record belongs to the one secret that sealed it, and is of no use once that secret
 * has gone.
 * - Any other is a sealed record that soon expires, or can be made again.
 */
export type KeyKind = 'bookkeeping' | 'set' | 'flag' | 'lasting' | 'pinned' | 'passing'

const KINDS = new Map<string, KeyKind>([
  ['format', 'bookkeeping'],
  ['lease', 'bookkeeping'],
  ['account', 'set'],
  ['index', 'set'],
  ['block', 'flag'],
  ['session', 'lasting'],
  ['grant', 'lasting'],
  ['link', 'lasting'],
  ['oidc-key', 'pinned'],
])

export function kindOf(key: string): KeyKind {
  const [name = ''] = key.split(':', 1)
  return KINDS.get(name) ?? 'passing'
}

export function isSealed(key: string): boolean {
  return ['lasting', 'pinned', 'passing'].includes(kindOf(key))
}
