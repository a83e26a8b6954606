/**
 * A server needed a screen that it could not show:
 * https://openid.net/specs/openid-connect-core-1_0.html#AuthError
 */
const NEEDS_SCREEN = [
  'interaction_required',
  'login_required',
  'consent_required',
  'account_selection_required',
]

/** Whether an OAuth error means that nobody approved, rather than that the server has a fault. */
export function isDeclined(error = ''): boolean {
  return error === 'access_denied' || NEEDS_SCREEN.includes(error)
}

/**
 * These only choose the first screen. An app may rely on what the others demand, so those are never
 * left out. The exception is the consent to a background grant, which our own page has already
 * asked for.
 */
export function isDispensable(
  prompt: string | undefined,
  { isBackground }: { isBackground?: boolean },
): boolean {
  if (isBackground) return prompt !== undefined
  return prompt === 'select_account' || prompt === 'create'
}

export function mayBlamePrompt(error: string, description: string): boolean {
  if (error === 'access_denied') return false
  return (
    error === 'invalid_request' ||
    NEEDS_SCREEN.includes(error) ||
    /prompt/i.test(`${error} ${description}`)
  )
}
