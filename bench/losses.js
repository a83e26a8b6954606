// Finds out from the PDS's record of calls why the soak lost a session.

/**
 * How long after the server's reply an instance may still be on its way to the disk, on a busy
 * machine.
 */
const WRITE_TIME = 500

export const DOCUMENTED = "killed between the server's rotation and the write"

/**
 * `browser` is the one that lost its session, and `kills` holds the times at which an instance was
 * killed.
 */
export function causeOfLoss(browser, calls, kills) {
  const granted = calls.filter((call) => call.answer?.refresh_token)
  const successor = (call) =>
    granted.find(({ form }) => form.refresh_token === call.answer.refresh_token)
  let last = granted.find(({ form }) => form.code === browser.code)
  while (successor(last)) last = successor(last)

  const spent = last.form.refresh_token
  const wasReplayed = calls.some(
    ({ form, answer }) =>
      spent && form?.refresh_token === spent && answer?.error === 'invalid_grant',
  )
  if (!wasReplayed) return 'ended without a replay'
  // A request that was sent just before a kill can be recorded just after it.
  const isInWindow = (time) =>
    time >= last.receivedAt - WRITE_TIME && time <= last.repliedAt + WRITE_TIME
  return kills.some(isInWindow) ? DOCUMENTED : 'replayed with no kill near'
}
