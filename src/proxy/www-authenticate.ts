/**
 * A parameter with its value, or a lone word, which is a scheme:
 * https://www.rfc-editor.org/rfc/rfc9110#section-11.6.1
 */
const PART = /([^\s,="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g

/**
 * The `error` of the challenge for `scheme`, given in lower case. Text inside a quoted value is
 * never taken for it.
 */
export function challengeError(
  header: string | string[] | undefined,
  scheme: string,
): string | undefined {
  let current = ''
  for (const [, word = '', quoted, bare] of String(header ?? '').matchAll(PART)) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare
    if (value === undefined) current = word.toLowerCase()
    else if (current === scheme && word.toLowerCase() === 'error') return value
  }
}
