import t from 'tap'
import { Cache } from '../../dist/src/lib/cache.js'

const keys = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix}${index}`)
const held = (cache, names) => names.filter((name) => cache.get(name)).length
function filled(names, weigh) {
  const cache = new Cache(10_000, weigh)
  for (const name of names) cache.offer(name, { name })
  return cache
}

t.test('a flood of keys that come once pushes nothing out', async (t) => {
  const [regulars, flood] = [keys('regular', 10_000), keys('flood', 50_000)]
  const cache = filled([...regulars, ...flood])
  t.equal(held(cache, regulars), 10_000)
  t.equal(held(cache, flood), 0)
})

t.test('a full cache takes a key that comes twice, in place of the one used least', async (t) => {
  const cache = filled([...keys('old', 10_000), 'new', 'other', 'new'])
  t.same(
    ['new', 'other', 'old0', 'old1'].map((name) => cache.get(name)?.name),
    ['new', undefined, undefined, 'old1'],
  )
})

t.test('a full cache never keeps an old value in place of a newer one', async (t) => {
  const cache = filled(keys('key', 10_000))
  cache.offer('key5', { name: 'newer' })
  t.equal(cache.get('key5').name, 'newer')
})

t.test('outsized values count as several', async (t) => {
  const names = keys('key', 1000)
  t.equal(
    held(
      filled(names, () => 50),
      names,
    ),
    200,
  )
})
