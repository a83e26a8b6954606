import t from 'tap'
import { MUTANTS, markedDefences, withoutDefence } from '../../bench/model/mutants.js'
import { readSources } from '../../bench/model/product.js'

t.test(
  'every marked defence has a mutant, which changes its code whatever the names in it',
  async (t) => {
    const sources = readSources()
    t.same(markedDefences(sources).sort(), Object.keys(MUTANTS).sort())
    const rename = (text) =>
      text.replace(/\b(tryLease|isHolderSilent|recentWrites|firstWrite)\b/g, '$1Renamed')
    const renamed = new Map([...sources].map(([name, text]) => [name, rename(text)]))
    for (const defence of Object.keys(MUTANTS)) {
      for (const before of [sources, renamed]) {
        const after = withoutDefence(before, defence)
        t.equal(
          [...before].filter(([name, text]) => !after.get(name).endsWith(text)).length,
          1,
          defence,
        )
      }
    }
    t.throws(() => withoutDefence(new Map(), 'lease'), /must stand once/)
  },
)
