import type { Config } from '../../config/config.js'
import type { Core } from '../../core/core.js'
import { isNoSuchSite } from '../../identity/handles.js'
import { isMastodonAddress, isResolvableHandle, namesInAddress } from '../../identity/identifier.js'
import type { BffError, ErrorName } from '../../lib/errors.js'
import type { Key } from '../../words/en.js'
import { keyOfLoginError } from '../../words/login-errors.js'

export const BLUESKY = 'https://bsky.social'
const AT_SERVER: ErrorName[] = [
  'UpstreamFailure',
  'UpstreamTimeout',
  'UnsupportedServer',
  'ForbiddenHost',
]

/** What the sign-in page says about a failure. */
export interface Problem {
  key: Key
  /** The fault is in the field. */
  isMistyped: boolean
  /** An account that may have been meant. It may be a stranger's, so the page only offers it. */
  offer?: string
}

interface Failure {
  error: string
  identifier?: string
  isFull: boolean
}

/** Some error names cover several mistakes, which what was sent tells apart. */
export function problemOf(config: Config, { error, identifier = '', isFull }: Failure): Problem {
  if (error === 'InvalidIdentifier') return { isMistyped: true, ...mistakeIn(config, identifier) }
  if (error === 'AccountNotFound') {
    const isServer = namesInAddress(identifier)?.isServer
    return { isMistyped: true, key: isServer ? 'noProviderThere' : error }
  }
  const key = error === 'InvalidRequest' && isFull ? 'cannotAdd' : keyOfLoginError(error)
  return { isMistyped: false, key }
}

function mistakeIn(config: Config, identifier: string): Omit<Problem, 'isMistyped'> {
  if (!identifier) return { key: 'identifierMissing' }
  if (isMastodonAddress(identifier)) return { key: 'mastodonAddress' }
  const firstPart = /^@?([a-z\d-]+)\.?$/i.exec(identifier)?.[1]?.toLowerCase()
  if (firstPart) {
    // Other services' handle endings are not known.
    const handle = `${firstPart}.bsky.social`
    const isGuessable = config.defaultService === BLUESKY && isResolvableHandle(handle)
    return { key: 'handleIncomplete', offer: isGuessable ? handle : undefined }
  }
  const names = namesInAddress(identifier)
  const offer = names?.inPath ?? names?.host
  return offer ? { key: 'webAddress', offer } : { key: 'InvalidIdentifier' }
}

/**
 * The failure as our page should tell it. A web address is first tried as a provider's, and if it
 * is somebody's site or profile, or leads nowhere, then no provider is at fault and no retry will
 * help.
 */
export async function blame(
  { identities }: Core,
  error: BffError,
  identifier = '',
): Promise<ErrorName> {
  const names = namesInAddress(identifier)
  if (!names?.isServer || !AT_SERVER.includes(error.name)) return error.name
  if (names.inPath || isMastodonAddress(identifier)) return 'InvalidIdentifier'
  const account = names.host && (await identities.byHandle(names.host).catch(() => undefined))
  if (account) return 'InvalidIdentifier'
  return isNoSuchSite(error) ? 'AccountNotFound' : error.name
}
