// The short form of `npm run soak -- crowd`.
import t from 'tap'
import { runCrowd } from '../support/crowd.js'

t.jobs = 2
for (const store of ['redis', 'folder']) {
  t.test(
    `400 expired sessions at a server that serves 10 a second lose none, on ${store}`,
    async (t) => {
      const result = await runCrowd(t, { size: 400, perSecond: 10, store })
      t.has(result, { lost: 0, mostAtServer: 32, emptyPars: 1 })
      t.same(Object.keys(result.answers).sort(), ['200', '503 Overloaded'])
      t.ok(result.waitingAtSignIn > 32, 'a sign-in does not wait behind them')
    },
  )
}
