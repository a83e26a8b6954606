import { quote } from '../lib/errors.js'
import { DAY } from '../lib/time.js'
import type { Config } from './config.js'
import { expectedForm } from './scopes.js'

/** Settings that are valid, but will not do what they seem to say. */
export function settingWarnings(config: Config): string[] {
  return [
    ...scopeWarnings('SCOPE', config.scope),
    ...scopeWarnings('OPTIONAL_SCOPE', config.optionalScope),
    ...lifeWarnings(config),
    ...(config.staticDir && config.forwardTo.some(({ prefix }) => !prefix)
      ? ['STATIC_DIR is never served, because an entry of FORWARD_TO covers every path']
      : []),
  ]
}

function scopeWarnings(setting: string, values: string[]): string[] {
  return values.flatMap((value) => {
    const form = expectedForm(value)
    return form
      ? `${setting} holds ${quote(value)}, which servers drop without an error; the form is ${form}`
      : []
  })
}

/**
 * Bluesky's limits are REFRESH_LIFETIME_EXTENDED and SESSION_LIFETIME_EXTENDED in
 * @atproto/oauth-provider.
 */
function lifeWarnings({ sessionIdle, sessionMax }: Config): string[] {
  const warnings: string[] = []
  const ends = "but Bluesky's server ends a session"
  if (Math.min(sessionIdle, sessionMax) > 92 * DAY) {
    warnings.push(
      `SESSION_IDLE_DAYS is ${sessionIdle / DAY}, ${ends} after 3 months unused, whatever expiresAt says`,
    )
  }
  if (sessionMax > 731 * DAY) {
    warnings.push(
      `SESSION_MAX_DAYS is ${sessionMax / DAY}, ${ends} after 2 years, whatever expiresAt says`,
    )
  }
  return warnings
}
