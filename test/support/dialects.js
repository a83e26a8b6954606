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
