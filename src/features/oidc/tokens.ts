import type { FastifyRequest } from 'fastify'
import { bearerIn } from '../../callers/credentials.js'
import type { OidcClient } from '../../config/oidc.js'
import { isError } from '../../lib/errors.js'
import { randomId, sha256 } from '../../lib/ids.js'
import { SECOND } from '../../lib/time.js'
import { skipEnded } from '../../sessions/not-signed-in.js'
import { claimsOf, sidOf } from './claims.js'
import { authenticate } from './client-authentication.js'
import { ProtocolError, parametersOf, single } from './messages.js'
import { type Access, type Code, type Provider, TOKEN_LIFE } from './provider.js'

/** https://openid.net/specs/openid-connect-core-1_0.html#TokenRequestValidation */
export async function exchangeCode(provider: Provider, request: FastifyRequest): Promise<object> {
  const form = await parametersOf(request)
  const client = authenticate(provider, request.headers.authorization, form)
  const grantType = single(form, 'grant_type')
  if (grantType && grantType !== 'authorization_code') {
    throw new ProtocolError('unsupported_grant_type', 'grant_type must be authorization_code')
  }
  const given = single(form, 'code')
  if (!grantType || !given)
    throw new ProtocolError('invalid_request', 'grant_type and code are required')

  // Whatever is wrong after this, the code is used up, since someone else may have seen it.
  const codeHash = sha256(given)
  const code = await provider.codes.take(codeHash).catch(skipEnded)
  if (!code) {
    // The first use may have been a thief's: https://www.rfc-editor.org/rfc/rfc9700#section-4.2.4
    await provider.tokens.take(codeHash).catch(skipEnded)
    throw invalidGrant('The code is unknown, used, or over 60 seconds old')
  }
  checkBinding(code, client, form)
  const claims = await claimsWhileStanding(provider, client, code)
  if (!claims) throw invalidGrant('The account is no longer signed in, or may not use this client')

  const { clientId, scopes, grant, nonce } = code
  const accessToken = `${codeHash}.${randomId()}`
  const issued = { clientId, scopes, grant, tokenHash: sha256(accessToken) }
  await provider.tokens.put(codeHash, issued, TOKEN_LIFE)
  const ofSignIn = { auth_time: Math.floor(code.signedInAt / SECOND), nonce, sid: sidOf(grant) }
  return {
    access_token: accessToken,
    token_type: 'Bearer',
    expires_in: TOKEN_LIFE / SECOND,
    scope: scopes.join(' '),
    id_token: await provider.signIdToken(client, { ...claims, ...ofSignIn }),
  }
}

/** https://openid.net/specs/openid-connect-core-1_0.html#UserInfo */
export async function userInfo(provider: Provider, request: FastifyRequest): Promise<object> {
  // A token in the query would get into logs, so there it does not count.
  const inBody =
    request.method === 'POST' ? single(await parametersOf(request), 'access_token') : undefined
  const token = bearerIn(request.headers.authorization) ?? inBody ?? ''
  const access = await accessOf(provider, token)
  const client = provider.client(access?.clientId)
  const claims = access && client && (await claimsWhileStanding(provider, client, access))
  if (claims) return claims
  throw new ProtocolError(
    'invalid_token',
    'The access token is unknown or expired, or its session has ended',
  )
}

async function accessOf(provider: Provider, token: string): Promise<Access | undefined> {
  const [, codeHash] = /^([\w-]{43})\./.exec(token) ?? []
  if (!codeHash) return undefined
  const issued = await provider.tokens.get(codeHash).catch(skipEnded)
  return issued?.tokenHash === sha256(token) ? issued : undefined
}

function checkBinding(code: Code, client: OidcClient, form: URLSearchParams): void {
  if (code.clientId !== client.id) throw invalidGrant('The code is for another client')
  if (code.redirectUri !== single(form, 'redirect_uri'))
    throw invalidGrant('redirect_uri is not the one that the code was sent to')
  // A verifier with no challenge fails too: https://www.rfc-editor.org/rfc/rfc9700#section-4.8.2
  const verifier = single(form, 'code_verifier')
  if (code.challenge !== (verifier && sha256(verifier)))
    throw invalidGrant('code_verifier does not match code_challenge')
}

/** Gives undefined once the grant no longer stands. An outage is thrown on. */
async function claimsWhileStanding(
  provider: Provider,
  client: OidcClient,
  access: Access,
): Promise<Record<string, unknown> | undefined> {
  try {
    const grant = await provider.core.callers.standing(access.grant)
    await provider.checkAccount(client, grant.did)
    return claimsOf(client, access.scopes, grant)
  } catch (error) {
    return isError(error, 'AccountDenied') ? undefined : skipEnded(error)
  }
}

function invalidGrant(message: string): ProtocolError {
  return new ProtocolError('invalid_grant', message)
}
