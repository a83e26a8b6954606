import { sleep, times } from '../support/util.js'

/** What `Store` promises. Every store runs this. */
export async function storeContract(t, store) {
  t.equal(await store.get('a'), undefined)
  t.same(
    [await store.swap('a', 'x', '1', 60_000), await store.get('a')],
    [false, undefined],
    'an update creates nothing',
  )
  t.same([await store.swap('a', undefined, 'é', 60_000), await store.get('a')], [true, 'é'])
  t.same(
    [await store.swap('a', undefined, '2', 60_000), await store.swap('a', 'x', undefined)],
    [false, false],
  )
  const race = await times(20, (index) => store.swap('a', 'é', `${index}`, 60_000))
  t.same(
    [race.filter(Boolean).length, await store.get('a')],
    [1, `${race.indexOf(true)}`],
    'one writer wins',
  )
  await store.replicate?.('a')
  t.same(
    [await store.swap('a', await store.get('a'), undefined), await store.get('a')],
    [true, undefined],
  )

  for (const key of ['kept', 'extended']) await store.swap(key, undefined, '1', 1500)
  await store.swap('kept', '1', '2')
  await store.swap('extended', '1', '1', 60_000)
  for (const member of ['brief', 'renewed', 'removed']) await store.addMember('set', member, 1500)
  await store.addMember('set', 'renewed', 60_000)
  await store.addMember('set', 'late', 1500)
  await store.removeMember('set', 'removed')
  t.same((await store.members('set')).sort(), ['brief', 'late', 'renewed'])
  await sleep(1600)
  t.same([await store.get('kept'), await store.get('extended')], [undefined, '1'])
  t.same([await store.members('set'), await store.members('none')], [['renewed'], []])
}
