import { timingSafeEqual } from 'node:crypto'
import { unescape as percentDecode } from 'node:querystring'
import type { OidcClient } from '../../config/oidc.js'
import { quote } from '../../lib/errors.js'
import { sha256 } from '../../lib/ids.js'
import { ProtocolError, single } from './messages.js'
import type { Provider } from './provider.js'

/**
 * The client whose secret came by Basic or in the body:
 * https://www.rfc-editor.org/rfc/rfc6749#section-2.3.1
 */
export function authenticate(
  provider: Provider,
  authorization: string | undefined,
  form: URLSearchParams,
): OidcClient {
  const inBody = { id: single(form, 'client_id'), secret: single(form, 'client_secret') }
  const basic = readBasic(authorization)
  if (basic && inBody.secret)
    throw new ProtocolError('invalid_request', 'Send the secret in one way only')
  if (basic && (inBody.id ?? basic.id) !== basic.id) {
    throw new ProtocolError(
      'invalid_client',
      'client_id is not the one in the Authorization header',
    )
  }
  const id = basic?.id ?? inBody.id ?? ''
  const client = provider.client(id)
  const readings = basic?.secrets ?? [inBody.secret ?? '']
  if (client && readings.some((secret) => isSame(secret, client.secret))) return client
  throw new ProtocolError(
    'invalid_client',
    `The client ${quote(id)} is unknown, or its secret is wrong`,
  )
}

/**
 * A client should encode its secret as in a form, but some leave it as it is, so each reading is
 * tried.
 */
function readBasic(authorization = ''): { id: string; secrets: string[] } | undefined {
  const [, encoded] = /^basic +(\S+)$/i.exec(authorization) ?? []
  if (!encoded) return undefined
  const [, id = '', secret = ''] =
    /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, 'base64').toString()) ?? []
  return {
    id: percentDecode(id),
    secrets: [percentDecode(secret.replaceAll('+', ' ')), percentDecode(secret), secret],
  }
}

/** Hashes have one length, so the comparison does not give away even the length of the secret. */
function isSame(given: string, secret: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(given)), Buffer.from(sha256(secret)))
}
