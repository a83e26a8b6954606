import { generateKeyPairSync } from 'node:crypto'
import { readFileSync, writeFileSync } from 'node:fs'
import { calculateJwkThumbprint } from 'jose'
import t from 'tap'
import { generateClientKey, parseClientKeys } from '../../dist/src/config/client-keys.js'
import { readConfig } from '../../dist/src/config/config.js'
import { loadSettings } from '../../dist/src/config/env-file.js'
import { parseRedisUrl } from '../../dist/src/config/redis-url.js'
import { cli } from '../support/bff.js'
import { ROOT, scratch } from '../support/util.js'

const folder = scratch()
const generated = (await cli(['keygen'])).output
const head =
  'PUBLIC_URL=https://app.bff-suite.net\nREDIS_URL=redis://:hunter2@127.0.0.1\nCLIENT_NAME=Café 🦋\n'
const clean = head + generated

function fromFile(content, env) {
  writeFileSync(`${folder}/.env`, content)
  const faults = []
  const config = readConfig(loadSettings({ ENV_FILE: `${folder}/.env`, ...env }, faults), {
    faults,
  })
  return { ...config, clientKeys: config.clientKeys.map(({ kid }) => kid) }
}

function faultsOf(read) {
  try {
    read()
    return []
  } catch (error) {
    return error.message
      .split('\n')
      .slice(1)
      .map((line) => line.trim())
  }
}

t.test('keygen prints two lines that need no quoting', async (t) => {
  t.match(generated, /^CLIENT_KEYS=[\w-]+\nSECRETS=[\w-]{43}\n$/)
})

t.test('a file gives the same result however it was saved', async (t) => {
  const wide = (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')
  const variants = {
    'byte-order mark': `\ufeff${clean}`,
    CRLF: clean.replaceAll('\n', '\r\n'),
    'UTF-16': wide(clean),
    'UTF-16, big-endian': wide(clean).swap16(),
    'UTF-16 appended to UTF-8': Buffer.concat([Buffer.from(head), wide(generated)]),
    'double quotes': clean.replace(/=(.*)/g, '="$1" # note'),
    'single quotes': clean.replace(/=(.*)/g, "='$1'"),
    export: clean.replace(/^(\w+)=(.*)/gm, '  export $1 = $2  # note\n\n# comment'),
    'trailing slash': clean.replace('.net', '.NET/'),
    'empty before keygen': `CLIENT_KEYS=\nSECRETS=\nSCOPE=\n${clean}${generated}`,
    'after the example': readFileSync(`${ROOT}.env.example`) + clean,
  }
  for (const [name, content] of Object.entries(variants))
    t.strictSame(fromFile(content), fromFile(clean), name)
  t.equal(fromFile(clean).clientName, 'Café 🦋')
  t.equal(
    fromFile(clean, { CLIENT_NAME: 'env', PUBLIC_URL: '' }).clientName,
    'env',
    'the environment comes first',
  )
})

t.test('a file that could be misread is refused', async (t) => {
  const cases = [
    [`${clean}SECRETS=${'x'.repeat(40)}`, /^SECRETS: line 6 gives it a second value/],
    [`${clean}CLIENT_KEYS=${generateClientKey()}`, /^CLIENT_KEYS: line 6 gives it a second value/],
    [`CLIENT_NAME=x${generated}`, /^CLIENT_NAME: line 1 runs into CLIENT_KEYS=/],
    ['CLIENT_NAME="open', /^CLIENT_NAME: line 1 has a quote/],
    ['\nPORT: 80', /^ENV_FILE: line 2 is not NAME=value/],
    [Buffer.from('CLIENT_NAME=Café', 'latin1'), /^CLIENT_NAME: line 1 is not UTF-8/],
    ['XRPC_ALLOW=', /^XRPC_ALLOW: is empty/],
  ]
  for (const [content, fault] of cases)
    t.match(
      faultsOf(() => fromFile(content)),
      [fault],
    )
})

t.test('each faulty value names its variable', async (t) => {
  const faulty = {
    PUBLIC_URL: [
      'http://localhost:3000',
      'http://app.bff-suite.net',
      'app.bff-suite.net',
      'https://a.net/app',
      'https://a.net:8443',
      'https://a.example.com',
      'https://1.2.3.4',
    ],
    PORT: ['0', '70000', '3e3', '80 80'],
    REDIS_URL: [
      'localhost:6379',
      'redis://a,b',
      'redis://a/x',
      'redis+sentinel://a',
      'redis://:%@a',
    ],
    SECRETS: ['short', ','],
    CLIENT_KEYS: ['nonsense', '{"keys":[]}'],
    SCOPE: ['transition:generic', 'atproto,transition:generic'],
    PLC_URL: ['http://localhost:2582', 'https://plc.directory/x'],
    DNS_SERVERS: ['dns.google', '1.1.1.1:0'],
    ALLOW_PRIVATE_HOSTS: ['*', 'http://pds', 'pds:80'],
    TRUST_PROXY: ['true', '10.0.0.0/33'],
    XRPC_ALLOW: ['', ' , ', 'app.*.get'],
    MAX_UPLOAD_BYTES: ['5MB', '1,000'],
    SESSION_IDLE_DAYS: ['0', '-1'],
    LOGO_URL: ['javascript:1', 'http://a.net/logo.png'],
    STATIC_DIR: [`${folder}/none`],
    SECRETS_FILE: [`${folder}/none`],
    ALLOWED_ACCOUNTS: ['', 'alice.bsky.social'],
    ALLOWED_ACCOUNTS_FILE: [`${folder}/none`],
    MASTODON_SCOPE: ['read push'],
    NATIVE_REDIRECT_URIS: [
      'javascript:1',
      'signed-in',
      'http://localhost/done',
      'http://127.0.0.1.x.test/done',
    ],
    FRONTEND_ORIGINS: ['*', 'https://*.a.net'],
    LOGIN_PAGE_URL: ['/login', 'https://a.net/enter'],
    SERVICE_AUTH_ALLOW: ['pds', 'pds=*'],
    LOG_LEVEL: ['loud'],
  }
  for (const [name, values] of Object.entries(faulty)) {
    for (const value of values)
      t.match(
        faultsOf(() => readConfig({ [name]: value }))[0],
        new RegExp(`^${name}: `),
        `${name}=${value}`,
      )
  }
})

t.test('a key has one id in every form, and forms can be mixed', async (t) => {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const jwk = privateKey.export({ format: 'jwk' })
  const pems = ['pkcs8', 'sec1'].map((type) => privateKey.export({ format: 'pem', type }))
  const texts = [
    JSON.stringify({ ...jwk, kid: 'a,]"' }),
    JSON.stringify({ keys: [jwk] }, null, 2),
    ...pems,
    ...pems.map((pem) => pem.replaceAll('\n', '\\n')),
  ]
  const [kid, newest] = [await calculateJwkThumbprint(jwk), generateClientKey()]
  for (const text of [...texts, ...texts.map((one) => Buffer.from(one).toString('base64'))]) {
    t.same(
      parseClientKeys(`${newest}, ${text}`).map((key) => key.kid),
      [parseClientKeys(newest)[0].kid, kid],
    )
  }
  t.equal(parseClientKeys(`${newest} ${generateClientKey()}`).length, 2)
  const wrong = (namedCurve) =>
    generateKeyPairSync('ec', { namedCurve }).privateKey.export({ format: 'jwk' })
  for (const key of [
    publicKey.export({ format: 'jwk' }),
    wrong('P-384'),
    wrong('secp256k1'),
    { ...jwk, d: wrong('P-256').d },
  ]) {
    t.throws(() => parseClientKeys(JSON.stringify(key)), /^value 1 is not an ES256/)
  }
})

t.test('secrets take a _FILE form, and Redis URLs several hosts', async (t) => {
  writeFileSync(`${folder}/secret`, `\ufeff${'s'.repeat(32)}\r\n`)
  t.same(readConfig({ SECRETS_FILE: `${folder}/secret` }).secrets, ['s'.repeat(32)])
  t.has(parseRedisUrl('rediss+sentinel://u:p%40ss@a,[::1]:5/main/2?sentinelPassword=s'), {
    mode: 'sentinel',
    tls: true,
    username: 'u',
    password: 'p@ss',
    name: 'main',
    db: 2,
    sentinelPassword: 's',
    nodes: [
      { host: 'a', port: 26_379 },
      { host: '::1', port: 5 },
    ],
  })
})

t.test('the commands', async (t) => {
  writeFileSync(`${folder}/.env`, clean)
  const shown = await cli(['config'], { ENV_FILE: `${folder}/.env` })
  t.match(shown, {
    code: 0,
    output: /PUBLIC_URL=https:\/\/app.bff-suite.net\n.*SECRETS=\(hidden\)/s,
  })
  for (const secret of ['hunter2', ...generated.match(/(?<==).+/g)])
    t.notMatch(shown.output, secret)
  const invalid = await cli(['serve'], {
    PUBLIC_URL: 'https://app.bff-suite.net',
    PORT: 'x',
    CLIENT_KEYS: '{"d":"hunter2',
  })
  t.same(
    [invalid.code, invalid.output.match(/(?<=^ {2})\w+/gm)],
    [1, ['PORT', 'CLIENT_KEYS', 'SECRETS', 'REDIS_URL']],
  )
  t.notMatch(invalid.output, 'hunter2')
  t.match(await cli(['keygen', '--help'], { PORT: 'x' }), { code: 0, output: /^Usage/ })
  t.match(await cli(['config', '--version']), { code: 0, output: /^\d+\.\d+\.\d+\n$/ })
  t.match(await cli(['sreve']), { code: 1, output: /no command "sreve"/ })
})

t.test('a setting that cannot be used is named, with the cause', async (t) => {
  writeFileSync(`${folder}/empty`, '')
  writeFileSync(`${folder}/twice.json`, '{ "it": {}, "IT": {} }')
  const github = { GITHUB_CLIENT_ID: 'id', GITHUB_CLIENT_SECRET: 'secret' }
  const cases = [
    [{ PORT: '4000', INTERNAL_PORT: '4000' }, /^INTERNAL_PORT: must differ from PORT/],
    [{ LOGIN_LANGUAGES: ',' }, /^LOGIN_LANGUAGES: names no language/],
    [{ LOGIN_WORDS: `${folder}/twice.json` }, /^LOGIN_WORDS: .*is there twice/],
    [{ PLC_URL: 'https://me:pw@plc.bff-suite.net' }, /^PLC_URL: .*user name or password/],
    [{ ...github, GITHUB_API_URL: 'https://git.bff-suite.net/?a' }, /^GITHUB_API_URL: .*no query/],
    [{ SECRETS_FILE: `${folder}/empty` }, /^SECRETS: is set, and so is SECRETS_FILE/],
    [{ INTERNAL_KEYS_FILE: `${folder}/empty` }, /^INTERNAL_KEYS_FILE: .*is empty/],
  ]
  for (const [settings, fault] of cases)
    t.match(
      faultsOf(() => fromFile(clean, settings)),
      [fault],
    )
  t.match(
    faultsOf(() => fromFile(clean, { ENV_FILE: folder })),
    [/^ENV_FILE: EISDIR/],
  )
})

t.test('a command says what it lacks', async (t) => {
  const REDIS_URL = 'redis://127.0.0.1:9'
  const cases = [
    [['config', '--reseal'], {}, /--reseal goes with the keys command/],
    [['move-store'], {}, /REDIS_URL is not set/],
    [['move-store'], { REDIS_URL, DATA_DIR: scratch() }, /there is nothing to move/],
    [['backup', 'copy.db'], { REDIS_URL, SECRETS: 'x'.repeat(43) }, /the sessions are in Redis/],
  ]
  for (const [args, settings, output] of cases)
    t.match(await cli(args, settings), { code: 1, output })
})
