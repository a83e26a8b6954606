// "Windows that stay open" in docs/internals/refreshes.md, as rules. Each looks only at what
// happened to one token or one session. The holder is the instance that presented a token first,
// and the taker is the one that presents it again.

/** Each is the first cell of a row in that page's table. A test compares them. */
export const WINDOWS = {
  replyLost: 'Reply lost',
  replyLate: 'Reply late',
  killed: 'Holder killed',
  killedUncopied: 'Holder killed, then a failover',
  holderAway: 'Holder away',
  holderLate: 'Holder late after a failover',
  forgotten: 'Stale replica, holder gone',
  newcomer: 'Stale replica, new instance',

  signInLost: 'Sign-in not copied',
  endingPending: 'Ending not yet repeated',
  endingForgotten: 'Ending forgotten',
}

/**
 * The time that an instance needs after a reconnection to renew its leases and repeat its writes.
 */
const CATCH_UP = 1000
/**
 * The product's 3 s lease and its 5 s wait. They are written out here, so that a shorter one in the
 * product fails.
 */
const [LEASE, WAIT] = [3000, 5000]
/** The longest time from a take-over to its request, which is the wait for a replica. */
const CONFIRM = 2000
/** The most refreshes that an instance may have in flight. */
const AT_ONCE = 32

/**
 * The window that excuses a second presentation of a token, which `taker` is making now. Undefined
 * if none does.
 */
export function windowOfReplay(world, history, first, taker) {
  if (first.outcome === 'cut') return WINDOWS.replyLost
  // A reply that is late because of our own crowd at the server is our fault.
  if (first.outcome === 'timed out') return first.rivals < AT_ONCE ? WINDOWS.replyLate : undefined
  // A failover can lose several refreshes of a grant. Any of their holders could have saved it, so
  // each needs an excuse.
  const later =
    first.lostAt === undefined
      ? []
      : history.rotations.slice(first.token).filter(({ storedAt }) => storedAt)
  const windows = [first, ...later].map((presentation) =>
    windowOfHolder(world, presentation, taker),
  )
  // Once a take-over has been excused, the holder's mark is gone, and nothing holds back further
  // tries.
  first.takenOverIn ??= windows.every(Boolean) ? windows[0] : undefined
  return first.takenOverIn
}

function windowOfHolder({ clock, redis }, presentation, taker) {
  const { by: holder, sentAt, finishedAt, storedAt, lostAt, metCutOffReplica } = presentation
  const now = clock.now()
  // While the store has the new tokens, nothing excuses presenting the old one.
  if (storedAt && !lostAt && now - storedAt > CATCH_UP) return undefined
  if (holder.isKilled && (!storedAt || lostAt)) {
    // A kill is no excuse if the holder had the tokens, and time to write them.
    if (finishedAt && hasCaughtUp(holder, redis, lostAt ?? finishedAt, holder.killedAt))
      return undefined
    if (!storedAt) return WINDOWS.killed
    return metCutOffReplica ? WINDOWS.forgotten : WINDOWS.killedUncopied
  }

  // Only an absence that lasted until the take-over counts.
  const absence = absences(holder, redis, now).findLast(
    ({ from, to }) => to - from >= WAIT - CATCH_UP,
  )
  if (absence && now - absence.to <= CATCH_UP + CONFIRM) {
    const { from, to } = absence
    const isAfterFailover = redis.failedOverAt >= Math.max(sentAt, from - CATCH_UP)
    if (
      timeOutside([...drops(taker), ...redis.refusals], Math.max(from, taker.startedAt), to) >=
      WAIT - CATCH_UP
    ) {
      if (to - from >= LEASE + WAIT - CATCH_UP) return WINDOWS.holderAway
      if (isAfterFailover) return WINDOWS.holderLate
    }
  }
  const isNewcomer = taker.store.firstGeneration === redis.generation
  const isHolderBack = hasCaughtUp(holder, redis, redis.failedOverAt, now)
  return metCutOffReplica && isNewcomer && !isHolderBack ? WINDOWS.newcomer : undefined
}

/**
 * The window that excuses an ended session for being listed in the store now. Undefined if none
 * does.
 */
export function windowOfReturn({ clock, redis }, { endings, endingLostAt }) {
  if (endingLostAt === undefined) return undefined
  const remembering = endings.filter(({ by }) => !by.isKilled)
  if (remembering.length === 0) return WINDOWS.endingForgotten
  const isOverdue = remembering.some(({ by }) => hasCaughtUp(by, redis, endingLostAt, clock.now()))
  return isOverdue ? undefined : WINDOWS.endingPending
}

/** Whether the instance has been able to write for long enough between `since` and `until`. */
function hasCaughtUp(instance, redis, since, until) {
  return timeOutside(absences(instance, redis, until), since, until) >= CATCH_UP
}

/**
 * The times in which an instance could not write to Redis. A break too short to catch up in does
 * not end one.
 */
function absences({ store }, redis, now) {
  return merge([...store.gaps, ...redis.refusals], now, CATCH_UP)
}

/**
 * The times in which an instance had no connection. In a short stall it has one, and its wait goes
 * on.
 */
function drops({ store }) {
  return store.gaps.filter(({ isStall }) => !isStall)
}

function timeOutside(gaps, start, end) {
  const overlap = ({ from, to }) => Math.max(0, to - Math.max(from, start))
  return merge(gaps, end, 0).reduce((left, gap) => left - overlap(gap), end - start)
}

/** Cuts the gaps off at `end`, and joins those that are less than `apart` apart. */
function merge(gaps, end, apart) {
  const merged = []
  for (const { from, to } of gaps
    .filter((gap) => gap.from <= end)
    .sort((a, b) => a.from - b.from)) {
    const last = merged.at(-1)
    if (last && from - last.to < apart) last.to = Math.max(last.to, Math.min(to, end))
    else merged.push({ from, to: Math.min(to, end) })
  }
  return merged
}
