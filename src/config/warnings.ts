import { quote } from '../lib/errors.js'
import { DAY } from '../lib/time.js'
import type { Config } from './config.js'
import { hiddenLogoNotice } from './pages.js'
import { expectedForm } from './scopes.js'

/** Settings that are valid, but will not do what they seem to say. */
export function settingWarnings(config: Config): string[] {
  const hiddenLogo = hiddenLogoNotice(config)
  return [
    ...(hiddenLogo ? [`LOGO_URL ${hiddenLogo}`] : []),
    ...[...config.quoted].map(quotesWarning),
    ...scopeWarnings('SCOPE', config.scope),
    ...scopeWarnings('OPTIONAL_SCOPE', config.optionalScope),
    ...lifeWarnings(config),
    ...(config.staticDir && config.forwardTo.some(({ prefix }) => !prefix)
      ? ['STATIC_DIR is never served, because an entry of FORWARD_TO covers every path']
      : []),
  ]
}

/** Stored sessions depend on these values, so just removing the quotes would sign everyone out. */
const KEEPING_SESSIONS: Record<string, string> = {
  SECRETS: 'To keep the sessions, leave it as it is, and put a new secret and a comma before it',
  DATA_DIR: 'To keep the sessions, stop the server and move the folder before you remove them',
  REDIS_PREFIX: 'The stored keys have them too, so removing them signs everyone out',
}

function quotesWarning(setting: string): string {
  const advice = KEEPING_SESSIONS[setting] ?? 'Remove them'
  return `${setting} is in quotes, which count as part of its value; docker --env-file leaves them on. ${advice}`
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
