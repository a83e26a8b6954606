import type { Config } from '../../config/config.js'
import { withoutLoopbackPort } from '../../config/parsers.js'
import { isOurOrigin } from '../../http/cross-origin.js'
import { withQuery } from '../../http/return-to.js'
import type { Parameters } from './parameters.js'

/** Where a native app wants the browser back, if this sign-in is a native app's. */
export function appAddress(
  config: Config,
  { return_to: uri = '', state, code_challenge }: Parameters,
): string | undefined {
  const loopback = withoutLoopbackPort(uri)
  // In development mode the web app is on loopback too, and only a challenge tells a desktop app
  // from it.
  if (loopback && !code_challenge && isOurOrigin(config, new URL(uri).origin)) return undefined
  const isListed = config.nativeRedirectUris.some(
    (listed) => (withoutLoopbackPort(listed) ?? listed) === (loopback ?? uri),
  )
  return isListed ? withQuery(uri, { state }) : undefined
}
