// `atproto-bff backup`, and the manual's way to restore its copy.
import { existsSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import t from 'tap'
import { cli, onFolder } from '../support/bff.js'
import { outcome } from '../support/browser.js'
import { ROOT, run, scratch, times } from '../support/util.js'
import { fakeWorld } from '../support/world.js'

const { redis, bff, signedIn } = await fakeWorld(t, { settings: onFolder() })
const { DATA_DIR } = bff.settings
const backup = (args, more) => cli(['backup', ...args], { ...bff.settings, ...more })
const modeOf = (file) => statSync(file).mode & 0o777

t.test('a backup taken during sign-ins restores everyone who was signed in', async (t) => {
  const backups = scratch()
  const file = `${backups}/it's a copy.db`
  const earlier = await times(5, () => signedIn())
  let isCopying = true
  let during = 0
  const signingIn = times(3, async () => {
    for (; isCopying; during++) await signedIn()
  })
  const result = await backup([file])
  isCopying = false
  t.ok(during > 0)
  await signingIn
  t.match(result, { code: 0, output: /^Copied .*keys.env\n$/ })
  t.same([readdirSync(backups), modeOf(file)], [["it's a copy.db"], 0o600])
  const later = await signedIn()

  await bff.stop('SIGKILL')
  const manual = readFileSync(`${ROOT}docs/storage.md`, 'utf8')
  const [, steps] = /To restore.*?```sh\n(.*?)```/s.exec(manual)
  const script = steps.replace('/var/lib/atproto-bff', '"$0"').replace(/\/backups\/\S+/, '"$1"')
  t.same(await run('sh', ['-ec', script, DATA_DIR, file]), { code: 0, output: '' })
  await bff.start()
  for (const { browser } of earlier) t.equal(outcome(await browser.post('/session/refresh')), '200')
  t.match(outcome(await later.browser.whoAmI()), /^401/)
  for (const name of ['store.db', 'store.db-wal', 'store.db-shm']) {
    t.equal(modeOf(`${DATA_DIR}/${name}`), 0o600, name)
  }
})

t.test('a backup that cannot be made says why, and changes nothing', async (t) => {
  const [backups, empty] = [scratch(), scratch()]
  const file = `${backups}/copy.db`
  symlinkSync(`${backups}/nothing`, `${backups}/link`)
  const keys = readFileSync(`${DATA_DIR}/keys.env`, 'utf8')
  const refusals = [
    [[], {}, /Name the file/],
    [[file, 'more'], {}, /takes no argument such as/],
    [[`${DATA_DIR}/keys.env`], {}, /never overwrites/],
    [[`${backups}/link`], {}, /never overwrites/],
    [[`${DATA_DIR}/moved`], {}, /DATA_DIR needs the name/],
    [[`${backups}/missing/copy.db`], {}, /Cannot write .*ENOENT/],
    [[file], { REDIS_URL: redis.url }, /the sessions are in Redis/],
    [[file], { DATA_DIR: empty }, /no stored data/],
  ]
  for (const [args, more, output] of refusals)
    t.match(await backup(args, more), { code: 1, output })
  t.same([readdirSync(backups), readdirSync(empty)], [['link'], []])
  t.equal(readFileSync(`${DATA_DIR}/keys.env`, 'utf8'), keys)
  t.notOk(existsSync(`${DATA_DIR}/moved`))
})
