const refusing = (error) => (call) => call.reply(400, { error })

/**
 * How other PDSes word things, for `fake.dialect`. Each was read in that server's source; none of
 * them is run. `unproxied` answers an `app.bsky.*` call that names no service.
 */
export const DIALECTS = {
  cocoon: {
    refuseGrant: refusing('"client_id" mismatch'),
    refuseToken: refusing('InvalidToken'),
    unproxied: (call) => call.reply(200, {}),
  },
  pegasus: {
    refuseGrant: (call) =>
      call.reply(400, { error: 'InvalidRequest', message: 'invalid refresh token' }),
    refuseToken: (call) => call.reply(401, { error: 'AuthRequired', message: 'invalid token' }),
    unproxied: (call) => call.reply(404, '', { 'content-length': '0' }),
  },
  tranquil: {
    refuseGrant: refusing('invalid_grant'),
    refuseToken: (call) =>
      call.reply(401, { error: 'AuthenticationFailed', message: 'Invalid token' }),
    unproxied: (call) => call.reply(501, { error: 'MethodNotImplemented' }),
  },
}

/**
 * Cirrus 0.18.0. It is kept apart from the others, because it cannot revoke. Like the fake itself,
 * it ignores `prompt`.
 */
export const CIRRUS = {
  metadata: { revocation_endpoint: undefined },
  sendsNoNonce: true,
  checksNoAssertionAtPar: true,
  cachesClientFor: 3600_000,
  refuseGrant: refusing('invalid_grant'),
  refuseToken(call) {
    // The call goes on to the AppView as nobody, and this is the AppView's answer.
    if (call.path.startsWith('/xrpc/app.bsky.')) return call.reply(401, { error: 'AuthMissing' })
    call.reply(401, {}, { 'www-authenticate': 'DPoP error="invalid_token"' })
  },
  /** Answers an upload from a grant that has only `atproto`, and closes with the body unread. */
  refuseUpload({ req: { socket } }) {
    const body = JSON.stringify({ error: 'InsufficientScope' })
    const head = `HTTP/1.1 403 Forbidden\r\ncontent-type: application/json\r\ncontent-length: ${body.length}`
    socket.write(`${head}\r\n\r\n${body}`, () => socket.destroy())
  },
}
