import t from 'tap'
import { Pool } from '../../dist/src/proxy/fair-share.js'
import { MIB } from '../support/util.js'

t.test('seven accounts that declare all that they can leave room for a photo', async (t) => {
  const pool = new Pool(2048 * MIB)
  for (let account = 0; account < 7; account++) {
    for (let size = 300; size > 0; size--) pool.take(`${account}`, size * MIB)
  }
  t.ok(pool.take('eighth', 500_000))
})

t.test('a body of no declared length cannot grow into the last quarter either', async (t) => {
  const pool = new Pool(1000)
  pool.take('other', 700)
  let own = 0
  while (pool.take('growing', 10, own)) own += 10
  t.equal(own, 50)
})

t.test('a call that is alone in the pool may take all of it', async (t) => {
  const pool = new Pool(1000)
  t.same([pool.take('a', 900), pool.take('a', 100, 900)], [true, true])
  t.notOk(pool.take('a', 1, 1000))
})

t.test("in a small pool, each account's first place is granted while one is free", async (t) => {
  const pool = new Pool(8)
  const granted = [...'abcdefghi'].filter((account) => pool.take(account, 1))
  t.equal(granted.join(''), 'abcdefgh')
})
