/**
 * Other servers' words for OAuth's own error codes. The words are a reply's `error`, or its
 * `message` where `error` is only `InvalidRequest`. Add a row only for words that can mean nothing
 * else: `invalid_grant` signs a person out.
 */
const STANDARD_CODE = new Map([
  // cocoon, server/handle_oauth_token.go. It reads an unknown refresh token as a record with no
  // client, so a revoked grant gets the mismatch.
  ['Refresh token expired', 'invalid_grant'],
  ['Session expired', 'invalid_grant'],
  ['"client_id" mismatch', 'invalid_grant'],
  ['"redirect_uri" mismatch', 'invalid_grant'],
  // cocoon, server/middleware.go
  ['InvalidToken', 'invalid_token'],
  // pegasus, pegasus/lib/api/oauth_/token.ml
  ['invalid refresh token', 'invalid_grant'],
  ['expired refresh token', 'invalid_grant'],
  ['session expired', 'invalid_grant'],
  ['client_id mismatch', 'invalid_grant'],
  ['invalid code', 'invalid_grant'],
  ['code expired', 'invalid_grant'],
  // pegasus, pegasus/lib/auth.ml
  ['AuthRequired', 'invalid_token'],
  // tranquil, crates/tranquil-pds/src/auth/extractor.rs
  ['AuthenticationFailed', 'invalid_token'],
  ['ExpiredToken', 'invalid_token'],
])

/** The OAuth error code that a reply's `error` and `message` stand for, if they stand for one. */
export function standardCode(error: string, message: string): string | undefined {
  const words = error === 'InvalidRequest' ? message : error
  return STANDARD_CODE.get(words) ?? /^[a-z_]{1,40}$/.exec(words)?.[0]
}
