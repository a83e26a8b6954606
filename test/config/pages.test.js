import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { explainLoginError } from 'atproto-bff/words'
import t from 'tap'
import { generateClientKey } from '../../dist/src/config/client-keys.js'
import { readConfig } from '../../dist/src/config/config.js'
import { parseEnvFile } from '../../dist/src/config/env-file.js'
import { settingWarnings } from '../../dist/src/config/warnings.js'
import { de } from '../../dist/src/words/de.js'
import { en } from '../../dist/src/words/en.js'
import { BUILT_IN } from '../../dist/src/words/languages.js'
import { ROOT, scratch } from '../support/util.js'

const file = `${scratch()}/words.json`
function languagesWith(content, more) {
  writeFileSync(file, content)
  return readConfig({ LOGIN_WORDS: file, ...more }).languages
}

t.test('every language has every key, with the same placeholders', async (t) => {
  const shape = (words) =>
    Object.entries(words).map(([key, text]) => [key, text.match(/\{\w+\}/g)?.sort()])
  for (const { tag, words } of BUILT_IN) t.same(shape(words), shape(en), tag)
  const manual = readFileSync(`${ROOT}docs/sign-in-page.md`, 'utf8')
  t.same(
    Object.keys(en).filter((key) => !manual.includes(`\`${key}\``)),
    [],
  )
})

t.test('the export explains any name, and imports nothing from outside its folder', async (t) => {
  t.equal(explainLoginError('AccessDenied'), en.AccessDenied)
  t.equal(explainLoginError('AccessDenied', ['it', 'de-AT']), de.AccessDenied)
  t.equal(explainLoginError('constructor', 'en;q=0.1, de'), de.notFinished)
  const folder = `${ROOT}dist/src/words/`
  for (const name of readdirSync(folder).filter((one) => one.endsWith('.js'))) {
    t.notMatch(readFileSync(folder + name, 'utf8'), /from '(?!\.\/)/, name)
  }
})

t.test('LOGIN_WORDS is read however an editor saved it', async (t) => {
  const text = '{\r\n"ja": { "or": "あるいは" }\r\n}\r\n'
  const wide = (content) => Buffer.from(content, 'utf16le')
  const marked = `\uFEFF${text}`
  for (const content of [text, marked, wide(marked), wide(marked).swap16(), wide(text)]) {
    t.equal(languagesWith(content).find(({ tag }) => tag === 'ja').words.or, 'あるいは')
  }
})

t.test('a region builds on its language, and a new language on the fallback', async (t) => {
  const content =
    '{ "de_at": { "or": "A" }, "de": { "or": "B", "allow": "C" }, "it": { "or": "D" } }'
  t.same(
    languagesWith(content)
      .map(({ tag }) => tag)
      .slice(-2),
    ['de-AT', 'it'],
  )
  t.has(languagesWith(content, { LOGIN_LANGUAGES: 'de-AT, it' }), [
    { words: { or: 'A', allow: 'C', notNow: de.notNow } },
    { words: { or: 'D', allow: 'C' } },
  ])
})

t.test('a faulty file is named, with the key and the cause', async (t) => {
  for (const [content, cause] of [
    ['{ "de": { "contine": "x" } }', '"de.contine" is not a key'],
    ['{ "de": { "__proto__": "x" } }', 'is not a key'],
    ['{ "de": { "or": 1 } }', '"de.or" must be text'],
    ['{ "de": { "or": " " } }', '"de.or" is empty'],
    ['{ "de": { "backTo": "{name}" } }', '"de.backTo" has {name}, but can have {app}'],
    ['{ "Deutsch": {} }', '"Deutsch" is not a language tag'],
    ['{ "or": "x" }', '"or" must be a language'],
    ['{ "de": {}, }', 'is not JSON'],
    ['[]', 'must have the form'],
    [Buffer.from('{ "de": { "or": "ü" } }', 'latin1'), 'save the file as UTF-8'],
  ]) {
    const expected = new RegExp(`LOGIN_WORDS: ${file}: .*${cause.replace(/[{}]/g, '\\$&')}`)
    t.throws(() => languagesWith(content), expected)
  }
  t.throws(() => readConfig({ LOGIN_LANGUAGES: 'en,it' }), /no words for it/)
})

t.test('ACCENT_COLOR is #rrggbb, and is no comment in a file', async (t) => {
  for (const ACCENT_COLOR of ['red', '#fff', '#ffffff;}']) {
    t.throws(() => readConfig({ ACCENT_COLOR }), /ACCENT_COLOR/)
  }
  const read = (text) => readConfig(parseEnvFile(text, t.fail)).accentColor
  t.equal(read('ACCENT_COLOR=#FFD400 # yellow'), '#ffd400')
  t.equal(read('ACCENT_COLOR= # none yet'), undefined)
})

t.test('a logo on our origin must get past the gate', async (t) => {
  for (const LOGO_URL of ['//x.test/a.png', '/\\x.test/a.png', 'a.png']) {
    t.throws(() => readConfig({ LOGO_URL }), /LOGO_URL/)
  }
  const gated = { LOGO_URL: '/a.png?v=2', REQUIRE_SIGN_IN: 'true' }
  t.throws(() => readConfig(gated), /LOGO_URL: needs \/a.png in PUBLIC_PATHS/)
  t.equal(
    readConfig({ ...gated, PUBLIC_PATHS: '/a.png' }).logoUrl,
    'http://127.0.0.1:3000/a.png?v=2',
  )
  const PUBLIC_URL = 'https://app.bff-suite.net'
  const keys = { CLIENT_KEYS: generateClientKey(), SECRETS: 's'.repeat(32) }
  const whole = { ...gated, ...keys, PUBLIC_URL, LOGO_URL: `${PUBLIC_URL}/a.png` }
  t.match(settingWarnings(readConfig(whole, { hasOwnStore: true })), [/LOGO_URL needs/])
})
