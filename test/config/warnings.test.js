import { execFileSync, spawnSync } from 'node:child_process'
import { devNull } from 'node:os'
import t from 'tap'
import { readConfig } from '../../dist/src/config/config.js'
import { expectedForm, notGranted } from '../../dist/src/config/scopes.js'
import { settingWarnings } from '../../dist/src/config/warnings.js'
import { CLI, NODE_24 } from '../support/bff.js'
import { ROOT } from '../support/util.js'

t.test("our judgement of scope values is that of Bluesky's library", async (t) => {
  const names = 'atproto transition repo rpc blob account identity include constructor Repo'.split(
    ' ',
  )
  const positionals = [
    '',
    ...`
    : :* :%2A :generic :chat :chat.bsky :email :handle :status :image :image/* :*/* :*/png :Image/svg+xml :a/b/c
    :app.bsky.feed.post :app.bsky.feed.* :app.bsky`
      .trim()
      .split(/\s+/),
  ]
  const queries = [
    '',
    ...`
    ? ?aud=* ?aud=did:web:api.bsky.app ?aud=did:web:api.bsky.app%23bsky_appview ?aud=did:web:a.app#b
    ?aud=did:web:a.app:path%23b ?aud=did:key:z%23b ?aud=*&aud=* ?action=create&action=delete ?action=manage
    ?action=* ?action=create,update ?collection=a.b.c&collection=* ?lxm=a.b.c&lxm=*&aud=*
    ?lxm=a.b.c&lxm=a.b.d&aud=* ?accept=image/*&accept=image/png ?attr=email ?nsid=a.b.c ?other=1`
      .trim()
      .split(/\s+/),
  ]
  const values = names.flatMap((name) =>
    positionals.flatMap((part) => queries.map((query) => name + part + query)),
  )
  const script = `
    import { readFileSync } from 'node:fs'
    import { normalizeAtprotoOauthScopeValue as normalize } from '@atproto/oauth-scopes'
    console.log(JSON.stringify(JSON.parse(readFileSync(0)).map(normalize)))`
  const options = { cwd: `${ROOT}test/network`, input: JSON.stringify(values) }
  const theirs = JSON.parse(execFileSync(NODE_24, ['--input-type=module', '-e', script], options))
  t.ok(theirs.filter(Boolean).length > 30)
  t.same(
    values.filter((value, at) => (expectedForm(value) === undefined) !== (theirs[at] !== null)),
    [],
  )
  t.same(
    values.filter((value, at) => theirs[at] && notGranted(value, theirs[at]).length > 0),
    [],
    'respelling loses nothing',
  )
})

t.test('what a grant lacks', async (t) => {
  const asked = 'atproto transition:email repo:a.b.c blob:image/png include:a.b.set'
  t.same(notGranted(asked, 'atproto repo:a.b.c?action=create blob:image/*'), [
    'transition:email',
    'repo:a.b.c',
  ])
})

t.test('lifetimes warn only beyond what the server allows', async (t) => {
  t.same(settingWarnings(readConfig({})), [])
  t.same(settingWarnings(readConfig({ SESSION_IDLE_DAYS: '365', SESSION_MAX_DAYS: '30' })), [])
  const warnings = settingWarnings(
    readConfig({ SESSION_IDLE_DAYS: '365', SESSION_MAX_DAYS: '1000' }),
  )
  t.match(warnings, [/SESSION_IDLE_DAYS is 365.*3 months/, /SESSION_MAX_DAYS is 1000.*2 years/])
})

t.test('config prints warnings on stderr, and succeeds', async (t) => {
  const env = {
    ENV_FILE: devNull,
    SCOPE: 'atproto repo:app.bsky.feed.*',
    OPTIONAL_SCOPE: 'transition:chat',
  }
  const { status, stdout, stderr } = spawnSync(process.execPath, [CLI, 'config'], {
    env,
    encoding: 'utf8',
  })
  t.equal(status, 0)
  t.match(stderr, /SCOPE holds "repo:app.bsky.feed.\*".*\n.*OPTIONAL_SCOPE holds "transition:chat"/)
  t.notMatch(stdout, 'Warning')
})

t.test('quotes left on a value are named, and stay part of it', async (t) => {
  const secret = 's'.repeat(43)
  for (const mark of ['"', "'"]) {
    const inQuotes = (text) => mark + text + mark
    for (const [name, value] of Object.entries({ SECRETS: secret, DATA_DIR: '/data' })) {
      const warnings = settingWarnings(readConfig({ [name]: inQuotes(value) }))
      t.match(warnings, { length: 1, 0: `${name} is in quotes` })
      t.notMatch(warnings[0], secret)
      t.same(settingWarnings(readConfig({ [name]: value })), [])
    }
    t.same(readConfig({ SECRETS: inQuotes(secret) }).secrets, [inQuotes(secret)])
    const rotated = readConfig({ SECRETS: `${secret},${inQuotes(secret)}` })
    t.same(rotated.secrets, [secret, inQuotes(secret)], 'the advice keeps the old secret')
    t.same(settingWarnings(rotated), [])
    t.throws(() => readConfig({ PORT: inQuotes('3000') }), /PORT: .*quotes around it/)
  }
})
