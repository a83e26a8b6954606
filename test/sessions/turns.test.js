import { setImmediate as turn } from 'node:timers/promises'
import t from 'tap'
import { Turns } from '../../dist/src/sessions/turns.js'

/** Gives an object that shows what has become of the request. */
function ask(turns, account, server = 'server') {
  const request = {}
  turns.take(server, account).then(
    (leave) => Object.assign(request, { leave }),
    ({ name }) => Object.assign(request, { error: name }),
  )
  return request
}
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index))
const served = (requests) => requests.filter(({ leave }) => leave).length

t.test(
  '32 go to one server at a time, in order, and a shutdown starts none of the rest',
  async (t) => {
    const turns = new Turns()
    const requests = many(40, (index) => ask(turns, `account${index}`))
    const elsewhere = ask(turns, 'account0', 'another server')
    await turn()
    t.same([served(requests), served([elsewhere])], [32, 1])
    requests[0].leave()
    requests[0].leave()
    await turn()
    t.equal(served(requests.slice(0, 33)), served(requests))
    t.equal(served(requests), 33)
    turns.close()
    requests[1].leave()
    await turn()
    t.same(requests.slice(33), Array(7).fill({ error: 'Overloaded' }))
  },
)

t.test('one account can take neither all the turns nor the whole queue', async (t) => {
  const turns = new Turns()
  t.teardown(() => turns.close())
  const greedy = many(1000, () => ask(turns, 'greedy'))
  const others = many(25, (index) => ask(turns, `account${index}`))
  await turn()
  t.same([served(greedy), greedy.filter(({ error }) => error).length, served(others)], [8, 792, 24])
  others[0].leave()
  await turn()
  t.same([served(greedy), served(others)], [8, 25])
})
