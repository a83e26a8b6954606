// A short run of bench/model. `npm run soak -- model` is the long one.
import { readFileSync } from 'node:fs'
import t from 'tap'
import { loadProduct } from '../../bench/model/product.js'
import { WINDOWS } from '../../bench/model/windows.js'
import { explore, hunt } from '../../bench/model/world.js'
import { ROOT } from '../support/util.js'

const REFRESHES = 20_000

t.test('under faults of every kind, all harm comes through a documented window', async (t) => {
  const tally = await explore(await loadProduct(), 1, ({ refreshes }) => refreshes >= REFRESHES)
  t.same(tally.breaches, [])
  const faults = [
    'killed instances',
    'store outages',
    'writes lost in failovers',
    'lost token replies',
    'sign-outs',
  ]
  for (const name of [...faults, 'slow token requests']) t.ok(tally.events[name] > 0, name)
  t.ok(tally.excused[WINDOWS.replyLost].lost > 0, 'a loss is counted under its cause')
})

t.test('the model fails when a defence is taken out', async (t) => {
  for (const defence of ['queue', 'lease', 'mark', 'wait']) {
    const { breaches } = await hunt(defence, 1, REFRESHES)
    t.match(breaches[0], { harm: /twice at once|after success|lost/ }, defence)
  }
})

t.test('the model excuses the windows that the manual lists, and no others', async (t) => {
  const [, section] = readFileSync(`${ROOT}docs/internals/refreshes.md`, 'utf8').split(
    '## Windows that stay open',
  )
  const names = section.split('\n## ')[0].match(/(?<=^\| \*\*).+?(?=\*\*)/gm)
  t.same(names, Object.values(WINDOWS))
})
