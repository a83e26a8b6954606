// The SQLite store itself. data-dir.test.js has the folder as an operator meets it.
import { statSync } from 'node:fs'
import { createInterface } from 'node:readline'
import Database from 'libsql'
import t from 'tap'
import { Folder } from '../../dist/src/config/folder.js'
import { SqliteStore } from '../../dist/src/drivers/sqlite/sqlite.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { createClock } from '../support/clock.js'
import { ROOT, scratch, sleep, startProcess, times, until } from '../support/util.js'
import { storeContract } from './contract.js'

async function open(t, { folder = new Folder(scratch()), clock = systemClock } = {}) {
  const errors = []
  const store = await SqliteStore.open({
    folder,
    clock,
    log: { error: (_, message) => errors.push(message) },
  })
  t.teardown(() => store.close())
  return { store, folder, errors }
}

t.test('the contract', async (t) => storeContract(t, (await open(t)).store))

t.test('reads that share a query each get their own value', async (t) => {
  const { store } = await open(t)
  const values = Array.from({ length: 1200 }, (_, index) =>
    index % 3 ? `["${index}\\é\n` : undefined,
  )
  await times(1200, (index) => store.swap(`"key" ${index}`, undefined, values[index]))
  t.strictSame(await times(1200, (index) => store.get(`"key" ${index}`)), values)
})

t.test(
  'processes that start together lose no update, and a kill loses no acknowledged one',
  async (t) => {
    const folder = new Folder(scratch())
    const counting = `
    import { Folder } from '${ROOT}dist/src/config/folder.js'
    import { SqliteStore } from '${ROOT}dist/src/drivers/sqlite/sqlite.js'
    const store = await SqliteStore.open({ folder: new Folder(process.argv[1]), clock: Date, log: console })
    for (;; await new Promise((resolve) => setTimeout(resolve, 1))) {
      const seen = await store.get('count')
      const next = String(Number(seen ?? 0) + 1)
      if (await store.swap('count', seen, next).catch(() => false)) console.log(next)
    }`
    const children = await times(3, () =>
      startProcess(process.execPath, ['--input-type=module', '-e', counting, folder.path]),
    )
    const acknowledged = children.map(({ stdout }) => {
      const counts = []
      createInterface(stdout).on('line', (line) => counts.push(Number(line)))
      return counts
    })
    await until(() => acknowledged.every((counts) => counts.length > 20), 90_000)
    await Promise.all(children.map((child) => child.stop('SIGKILL')))
    const all = acknowledged.flat()
    t.equal(new Set(all).size, all.length, 'no two writers won the same swap')
    t.ok(Number(await (await open(t, { folder })).store.get('count')) >= Math.max(...all))
  },
)

t.test(
  'while another connection holds the lock, reads and timers go on, and a write waits or gives up',
  async (t) => {
    const { store, folder, errors } = await open(t)
    await store.swap('a', undefined, '1')
    const other = new Database(folder.database)
    other.exec('BEGIN IMMEDIATE')
    const refused = t.rejects(store.swap('a', '1', 'lost'), {
      name: 'StoreUnavailable',
      message: /keeps it locked/,
    })
    t.equal(await store.get('a'), '1')
    await refused
    t.match(errors, [/keeps it locked/])
    const waiting = store.swap('a', '2', '3')
    await sleep(20)
    other.exec("UPDATE records SET value = '2'; COMMIT")
    t.same([await waiting, await store.get('a')], [true, '3'])
  },
)

t.test('expired records and members are swept, and their space is used again', async (t) => {
  const clock = createClock()
  const { store, folder } = await open(t, { clock })
  await store.swap('format', undefined, '1')
  await store.addMember('account:kept', 'member', 1e9)
  const pages = []
  for (let round = 0; round < 4; round++) {
    await times(1100, (index) =>
      store.swap(`grant:${round}.${index}`, undefined, 'x'.repeat(1000), 1000),
    )
    await times(1100, (index) => store.addMember(`account:${round}`, `${index}`, 1000))
    await clock.advance(1000)
    await store.sweep()
    new Database(folder.database).exec('PRAGMA wal_checkpoint')
    pages.push(statSync(folder.database).size)
  }
  const left = []
  for await (const page of store.pages()) left.push(...page.map(({ key }) => key))
  t.same(left, ['format', 'account:kept'])
  t.ok(pages[3] < pages[0] * 1.1, `sizes ${pages}`)
})

t.test('the last free space is kept for leases, changes and deletions', async (t) => {
  const { store, folder } = await open(t)
  await store.swap('grant:a', undefined, '1', 60_000)
  t.ok(Number.isFinite(folder.freeBytes()))
  folder.freeBytes = () => 2 ** 20
  await t.rejects(store.swap('grant:b', undefined, '1', 60_000), {
    name: 'StoreUnavailable',
    message: /disk is full/,
  })
  t.ok(await store.swap('lease:a', undefined, 'me', 3000))
  t.ok(await store.swap('grant:a', '1', '22'))
  t.ok(await store.swap('grant:a', '22', undefined))
})
