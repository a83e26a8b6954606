// We pass a path on as it came, and the server behind us may decode or tidy it before it routes.
// These say whether it could then become another.

/** Overlong UTF-8 and `%u` escapes, which a lenient decoder may read as a dot or a slash. */
const DISGUISED = /%c[01]%[89ab]|%e0%[89]|%f0%8|%u00(2e|2f|5c)/i

const NOT_PLAIN = [
  // A segment that is `.`, or begins with `..`.
  /\/\.(\/|$)|\/\.\./,
  // A doubled slash, a character that some servers take for a separator, or one that no URL may
  // hold.
  /\/\/|[\\;#]|[^!-~]/,
  // A `%` that begins no escape.
  /%(?![\da-f]{2})/i,
  // An escape for `/`, `\`, `.`, `;`, `%` or a control character.
  /%(2f|5c|2e|3b|25|[01][\da-f]|7f)|%c2%[89]/i,
  DISGUISED,
]

/** Whether every server reads the same segments in this path. */
export function isPlainPath(path: string): boolean {
  return path.startsWith('/') && !NOT_PLAIN.some((pattern) => pattern.test(path))
}

/**
 * Decodes escapes until none is left, those that decoding brings about included, in one pass.
 * `read` gives what a decoded character counts as, or undefined to leave its escape alone.
 */
function decodeRepeatedly(path: string, read: (character: string) => string | undefined): string {
  const decoded: string[] = []
  for (const character of path) {
    decoded.push(character)
    while (decoded.at(-3) === '%') {
      const digits = decoded.slice(-2).join('')
      if (!/^[0-7][\da-f]$/i.test(digits)) break
      const meaning = read(String.fromCharCode(Number.parseInt(digits, 16)))
      if (meaning === undefined) break
      decoded.splice(-3, 3, ...meaning)
    }
  }
  return decoded.join('')
}

/** The path as a server would see its dots and separators, however often it decodes. */
export function withSeparatorsDecoded(path: string): string {
  // The `%` and the digits of an escape may be escaped themselves.
  return decodeRepeatedly(path, (character) =>
    /[./\\%\da-f]/i.test(character) ? character : undefined,
  )
}

/**
 * Whether some server would find a `..` segment in the path. Some drop control characters and
 * spaces first.
 */
export function mayClimb(path: string): boolean {
  if (!/\.\.|%/.test(path)) return false
  const decoded = decodeRepeatedly(path, (character) => (character <= ' ' ? '' : character))
  return /[/\\]\.\.($|[/\\;#?])/.test(decoded) || DISGUISED.test(path) || DISGUISED.test(decoded)
}

/** Whether the path is in a list of exact paths, and of prefixes that end in `/*`. */
export function isListed(list: readonly string[], path: string): boolean {
  return list.some((entry) =>
    entry.endsWith('/*') ? path.startsWith(entry.slice(0, -1)) : path === entry,
  )
}
