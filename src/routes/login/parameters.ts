import type { FastifyRequest } from 'fastify'
import { textsOf } from '../../http/navigation.js'
import { text } from '../../http/schemas.js'

export const PARAMETERS = {
  identifier: text('A handle, DID, server URL, bsky.app profile link or email address'),
  handle: text('Another name for identifier'),
  service: {
    type: 'string',
    enum: ['default'],
    description: 'Start at DEFAULT_SERVICE, with no identifier',
  },
  return_to: text('Where the browser goes afterwards'),
  prompt: { type: 'string', enum: ['', 'none', 'login', 'consent', 'select_account', 'create'] },
  add: { type: 'boolean', description: 'Keep the accounts that are already signed in' },
  scope: text('Values of OPTIONAL_SCOPE to ask for as well, space-separated'),
  background: {
    type: 'boolean',
    description: 'Ask for a background grant, for an account that is signed in',
  },
  did: text('With background: that account, if it is not the active one'),
  code_challenge: text("A native app's PKCE challenge"),
  code_challenge_method: { type: 'string', enum: ['S256'] },
  state: { ...text('Echoed to a native app'), maxLength: 512 },
  login_error: text('A failure for the sign-in page to explain'),
  ui_locales: text('Languages for the pages, space-separated, best first'),
  own_form: text('Set by the sign-in page, whose failures are then redirects'),
  failed_request: text('Set by such a redirect: the id of the request that failed'),
  moved: text('Set by the redirect from localhost in development mode'),
}
export type Parameters = Partial<Record<keyof typeof PARAMETERS, string>>

export function parametersOf(request: FastifyRequest): Parameters {
  const sent = textsOf(request)
  const { handle, ...given }: Parameters = Object.fromEntries(
    Object.keys(PARAMETERS).map((name) => [name, sent[name]]),
  )
  return {
    ...given,
    identifier: (given.identifier || handle)?.trim(),
    background: given.background === 'true' ? 'true' : undefined,
    add: given.add === 'true' ? 'true' : undefined,
  }
}
