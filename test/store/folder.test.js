// The SQLite store itself. data-dir.test.js has the folder as an operator meets it.
import { statSync } from 'node:fs'
import { createInterface } from 'node:readline'
import t from 'tap'
import { Folder } from '../../dist/src/config/folder.js'
import { Connection } from '../../dist/src/drivers/sqlite/connection.js'
import { isNewEnough } from '../../dist/src/drivers/sqlite/library.js'
import { SqliteStore } from '../../dist/src/drivers/sqlite/sqlite.js'
import { systemClock } from '../../dist/src/lib/time.js'
import { NODE_24 } from '../support/bff.js'
import { createClock } from '../support/clock.js'
import { ROOT, run, scratch, sleep, startProcess, times, until } from '../support/util.js'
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
    const children = await times(3, (index) =>
      startProcess(index === 0 ? NODE_24 : process.execPath, [
        '--input-type=module',
        '-e',
        counting,
        folder.path,
      ]),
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
    // It waits for the lock, which the store may still hold while it makes room.
    const other = new Connection(folder.database, 30_000)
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
  await store.swap('block:kept', undefined, '1')
  await store.addMember('account:kept', 'member', 1e9)
  const pages = []
  for (let round = 0; round < 4; round++) {
    await times(1100, (index) =>
      store.swap(`grant:${round}.${index}`, undefined, 'x'.repeat(1000), 1000),
    )
    await times(1100, (index) => store.addMember(`account:${round}`, `${index}`, 1000))
    await clock.advance(1000)
    await store.sweep()
    new Connection(folder.database).exec('PRAGMA wal_checkpoint')
    pages.push(statSync(folder.database).size)
  }
  const left = []
  for await (const page of store.pages()) left.push(...page.map(({ key }) => key))
  t.same(left, ['block:kept', 'format', 'account:kept'])
  t.ok(pages[3] < pages[0] * 1.1, `sizes ${pages}`)
})

t.test('the last free space is kept for leases, blocks, changes and deletions', async (t) => {
  const { store, folder } = await open(t)
  await store.swap('grant:a', undefined, '1', 60_000)
  t.ok(Number.isFinite(folder.freeBytes()))
  folder.freeBytes = () => 2 ** 20
  await t.rejects(store.swap('grant:b', undefined, '1', 60_000), {
    name: 'StoreUnavailable',
    message: /disk is full/,
  })
  t.ok(await store.swap('lease:a', undefined, 'me', 3000))
  t.ok(await store.swap('block:a', undefined, 'for good'))
  t.ok(await store.swap('grant:a', '1', '22'))
  t.ok(await store.swap('grant:a', '22', undefined))
})

t.test('a read sees every acknowledged write', async (t) => {
  const { store } = await open(t)
  const stale = await times(20, async (writer) => {
    for (let count = 1, last; count <= 30; last = `${count++}`) {
      await store.swap(`key:${writer}`, last, `${count}`)
      if ((await store.get(`key:${writer}`)) !== `${count}`) return count
    }
  })
  t.same(stale.filter(Boolean), [])
})

t.test('the queue of writes is bounded, and new records get only half of it', async (t) => {
  const { store, errors } = await open(t)
  const flood = (count, write) =>
    Promise.allSettled(Array.from({ length: count }, (_, index) => write(index)))
  const floods = await Promise.all([
    flood(5100, (index) => store.swap(`login:${index}`, undefined, '1', 60_000)),
    flood(5200, (index) => store.swap(`lease:${index}`, undefined, '1', 60_000)),
  ])
  const refused = floods.map((all) =>
    all.filter(({ reason }) => reason?.name === 'StoreUnavailable'),
  )
  t.same([refused[0].length, refused[1].length], [100, 200])
  t.match(errors, [/too many writes/])
  t.ok(await store.swap('login:later', undefined, '1', 60_000))
})

t.test('closing answers every write, and only those acknowledged are stored', async (t) => {
  const { store, folder } = await open(t)
  const writes = Array.from({ length: 1000 }, (_, index) =>
    store.swap(`key:${index}`, undefined, '1').catch(() => false),
  )
  await writes[0]
  await store.close()
  const { store: again } = await open(t, { folder })
  const stored = await times(1000, async (index) => (await again.get(`key:${index}`)) === '1')
  t.same(stored, await Promise.all(writes))
})

t.test('a query that meets a lock is not taken for damage', async (t) => {
  const file = `${scratch()}/any.db`
  const [reader, writer] = [new Connection(file), new Connection(file)]
  writer.exec('CREATE TABLE numbers (number)')
  reader.value('SELECT * FROM numbers')
  writer.exec('BEGIN EXCLUSIVE')
  t.throws(() => reader.value('SELECT * FROM numbers'), { code: 'SQLITE_BUSY' })
})

t.test('a folder is never shared with an earlier release', async (t) => {
  const { store, folder } = await open(t)
  const { store: second } = await open(t, { folder })
  const earlier = new Connection(folder.lockFile)
  const barrier = () => earlier.value('SELECT sql FROM sqlite_master')
  await store.close()
  t.match(barrier(), /\d_\d/, 'SQLite 3.45 cannot parse the lock file while anyone holds it')
  await second.close()
  t.equal(barrier(), undefined, 'the last to leave lets an earlier release in again')

  earlier.exec('BEGIN; SELECT 1 FROM sqlite_master')
  await t.rejects(open(t, { folder }), /An earlier release .* stop it first/)
  earlier.close()
  await t.resolves(open(t, { folder }))
})

t.test('only a SQLite without the WAL-reset bug is used', async (t) => {
  const versions = ['3.9.9', '3.45.1', '3.51.2', '3.51.3', '3.51.10', '3.53.0', '3.100.0']
  t.same(versions.filter(isNewEnough), versions.slice(3))
  const loading = `
    import { loadLibrary } from '${ROOT}dist/src/drivers/sqlite/library.js'
    console.log(loadLibrary() === process.getBuiltinModule('node:sqlite'))`
  t.same(await run(NODE_24, ['--input-type=module', '-e', loading]), { code: 0, output: 'true\n' })
})

t.test('a process that exits during a commit keeps its exit code', async (t) => {
  const exiting = `
    import { Folder } from '${ROOT}dist/src/config/folder.js'
    import { openFolder } from '${ROOT}dist/src/drivers/drivers.js'
    const store = await openFolder(new Folder(process.argv[1]))
    await store.swap('small', undefined, '1')
    store.swap('large', undefined, 'x'.repeat(20_000_000))
    setTimeout(() => process.exit(7), 20)`
  const result = await run(process.execPath, ['--input-type=module', '-e', exiting, scratch()])
  t.same(result, { code: 7, output: '' })
})
