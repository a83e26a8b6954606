import { quote } from '../../lib/errors.js'
import { SECOND } from '../../lib/time.js'
import { SCOPES } from './claims.js'
import { ProtocolError, single } from './messages.js'
import type { Provider, Wish } from './provider.js'

const LONGEST_ECHO = 4096
const LONGEST_HINT = 2048
const NEEDS_NEW_SIGN_IN = ['login', 'select_account', 'create']

export type ReturnAddress = Pick<Wish, 'clientId' | 'redirectUri' | 'state'>

/** Where the answer may be sent. If this throws, the browser must not be sent anywhere. */
export function readReturnAddress(provider: Provider, parameters: URLSearchParams): ReturnAddress {
  const clientId = single(parameters, 'client_id') ?? ''
  const redirectUri = single(parameters, 'redirect_uri') ?? ''
  checkReturnAddress(provider, { clientId, redirectUri })
  return { clientId, redirectUri, state: parameters.getAll('state').find(Boolean) }
}

export function checkReturnAddress(
  provider: Provider,
  { clientId, redirectUri }: ReturnAddress,
): void {
  const client = provider.client(clientId)
  if (!client)
    throw new ProtocolError(
      'invalid_request',
      `client_id ${quote(clientId)} is not in OIDC_CLIENTS`,
    )
  if (client.redirectUris.includes(redirectUri)) return
  const setting = `OIDC_${client.id.toUpperCase()}_REDIRECT_URIS`
  throw new ProtocolError(
    'invalid_request',
    `redirect_uri ${quote(redirectUri)} is not in ${setting}`,
  )
}

/**
 * Checks the rest of a request:
 * https://openid.net/specs/openid-connect-core-1_0.html#AuthRequestValidation
 */
export async function readWish(
  provider: Provider,
  parameters: URLSearchParams,
  address: ReturnAddress,
): Promise<Wish> {
  const read = (name: string): string | undefined => single(parameters, name)
  for (const name of ['request', 'request_uri', 'registration']) {
    if (read(name)) throw new ProtocolError(`${name}_not_supported`, `${name} is not supported`)
  }
  const responseType = read('response_type')
  if (!responseType) throw invalid('response_type is missing')
  if (responseType !== 'code')
    throw new ProtocolError('unsupported_response_type', 'response_type must be code')
  if ((read('response_mode') ?? 'query') !== 'query') throw invalid('response_mode must be query')
  const asked = read('scope')?.split(' ') ?? []
  if (!asked.includes('openid'))
    throw new ProtocolError('invalid_scope', 'scope must include openid')
  for (const name of ['state', 'nonce']) {
    if ((read(name)?.length ?? 0) > LONGEST_ECHO)
      throw invalid(`${name} is over ${LONGEST_ECHO} characters`)
  }
  const prompts = read('prompt')?.split(' ') ?? []
  const isSilent = prompts.includes('none')
  if (isSilent && prompts.some((prompt) => prompt && prompt !== 'none'))
    throw invalid('prompt=none must stand alone')

  const asksForSignIn = prompts.some((prompt) => NEEDS_NEW_SIGN_IN.includes(prompt))
  const now = provider.core.clock.now()
  const oldest = earliestSignIn(read('max_age'), now)
  return {
    ...address,
    scopes: SCOPES.filter((scope) => asked.includes(scope)),
    nonce: read('nonce'),
    challenge: challengeOf(read('code_challenge'), read('code_challenge_method')),
    isSilent,
    asksForSignIn,
    signedInSince: asksForSignIn ? now : oldest,
    expectedDid: await hintedDid(provider, read('id_token_hint'), address.clientId),
    loginHint: unlessLong(read('login_hint')),
    uiLocales: unlessLong(read('ui_locales')),
  }
}

/**
 * A challenge with no method would be `plain`: https://www.rfc-editor.org/rfc/rfc7636#section-4.3
 */
function challengeOf(
  challenge: string | undefined,
  method: string | undefined,
): string | undefined {
  if (challenge === undefined && method === undefined) return undefined
  if (method === 'S256' && /^[\w-]{43}$/.test(challenge ?? '')) return challenge
  throw invalid('PKCE needs code_challenge_method=S256, and a code_challenge of 43 characters')
}

function earliestSignIn(maxAge: string | undefined, now: number): number {
  if (maxAge === undefined) return 0
  if (!/^\d+$/.test(maxAge)) throw invalid('max_age must be a number of seconds')
  return Math.max(0, now - Number(maxAge) * SECOND)
}

async function hintedDid(
  provider: Provider,
  token: string | undefined,
  clientId: string,
): Promise<string | undefined> {
  if (token === undefined) return undefined
  const hint = await provider.readHint(token)
  if (hint?.aud === clientId) return hint.sub
  throw invalid('id_token_hint is not an ID token that this client got here')
}

/** A hint may be ignored, and an outsized one would make the sign-in page's address too long. */
function unlessLong(hint: string | undefined): string | undefined {
  return hint && encodeURIComponent(hint).length <= LONGEST_HINT ? hint : undefined
}

function invalid(message: string): ProtocolError {
  return new ProtocolError('invalid_request', message)
}
