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

/** The path as a server would see its dots and separators, however often it decodes. */
export function withSeparatorsDecoded(path: string): string {
  return (
    path
      // The digits of an escape may be escaped themselves.
      .replace(/%(3\d|[46][1-6])/g, decodeURIComponent)
      .replace(/%(25)*2e/gi, '.')
      .replace(/%(25)*2f/gi, '/')
      .replace(/%(25)*5c/gi, '\\')
  )
}

/**
 * Whether some server would find a `..` segment in the path. Some drop control characters and
 * spaces first.
 */
export function mayClimb(path: string): boolean {
  if (!/\.\.|%/.test(path)) return false
  const decoded = withSeparatorsDecoded(path).replace(/%(25)*([01][\da-f]|20)/gi, '')
  return (
    /[/\\]\.\.($|[/\\;#]|%(25)*(3b|23|3f))/i.test(decoded) ||
    DISGUISED.test(path) ||
    DISGUISED.test(decoded)
  )
}

/** Whether the path is in a list of exact paths, and of prefixes that end in `/*`. */
export function isListed(list: readonly string[], path: string): boolean {
  return list.some((entry) =>
    entry.endsWith('/*') ? path.startsWith(entry.slice(0, -1)) : path === entry,
  )
}
