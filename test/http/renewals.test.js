// The decision on a cookie's renewal, which is a pure function.
import t from 'tap'
import { decide } from '../../dist/src/callers/renewals.js'
import { DAY } from '../../dist/src/lib/time.js'

const session = { accounts: [{ grant: 'g' }], lastSeenAt: 0, cookieSecret: 'new' }
const cookie = { isOutdated: false, secretId: 'new' }
const steady = { session, cookie, isUseDue: false, isFromAnotherHost: false, lastsUntil: 90 * DAY }
const note = { cookieSecret: 'new', sentAt: undefined }

t.test('a steady request writes nothing, and the daily one renews', async (t) => {
  t.equal(decide(steady), undefined)
  t.same(decide({ ...steady, isUseDue: true }), { note, renews: true })
})

t.test(
  'a new secret is noted only once the browser has sent a cookie signed with it',
  async (t) => {
    const old = { ...steady, session: { ...session, cookieSecret: 'old' } }
    const outdated = decide({ ...old, cookie: { ...cookie, isOutdated: true } })
    t.same(outdated, { note: { ...note, cookieSecret: 'old' }, renews: true })
    t.same(decide(old), { note, renews: false })
  },
)

t.test('a fetch from another host renews only a cookie that would run out first', async (t) => {
  const far = { ...steady, isUseDue: true, isFromAnotherHost: true }
  t.same(decide(far), { note: { ...note, sentAt: 0 }, renews: false })
  t.equal(decide({ ...far, lastsUntil: 400 * DAY }).renews, true)
  t.same(
    decide({ ...steady, session: { ...session, sentAt: 0 } }),
    { note, renews: true },
    'our own host makes up for it',
  )
})
