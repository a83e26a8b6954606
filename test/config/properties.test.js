import { generateKeyPairSync } from 'node:crypto'
import fc from 'fast-check'
import t from 'tap'
import { parseClientKeys } from '../../dist/src/config/client-keys.js'
import { readConfig } from '../../dist/src/config/config.js'
import { parseEnvFile } from '../../dist/src/config/env-file.js'
import { parseReturnTo } from '../../dist/src/http/return-to.js'
import { parseIdentifier } from '../../dist/src/identity/identifier.js'
import { MethodPolicy } from '../../dist/src/proxy/method-policy.js'
import { challengeError } from '../../dist/src/proxy/www-authenticate.js'

const config = readConfig({})
const anyText = fc.string({ unit: 'binary' })
const built = (...parts) =>
  fc.array(fc.constantFrom(...parts), { maxLength: 8 }).map((chosen) => chosen.join(''))
const recased = (text) => fc.mixedCase(fc.constant(text))

function holds(name, ...property) {
  t.test(name, async (t) =>
    t.doesNotThrow(() => fc.assert(fc.property(...property), { seed: 1, numRuns: 500 })),
  )
}

/**
 * The result, or undefined for a refusal with one of these names. Any other error fails the
 * property.
 */
function attempt(parse, ...names) {
  try {
    return parse()
  } catch (error) {
    if (!names.includes(error.name)) throw error
  }
}

const handle = fc.stringMatching(/^[a-z][a-z0-9]{0,8}(\.[a-z][a-z0-9]{0,5})?\.(com|social|dev)$/)
const padding = built(' ', '\u200b', '\u202a', '\u202c', '\ufeff', '\u00a0', '\n')
holds(
  'a handle survives being typed and pasted',
  handle.chain((plain) =>
    fc.tuple(
      fc.constant(plain),
      padding,
      fc.constantFrom('', '@', '＠', 'at://', 'https://bsky.app/profile/'),
      recased(plain),
      fc.constantFrom('', '.', '/'),
      padding,
    ),
  ),
  ([plain, ...typed]) => parseIdentifier(typed.join('')).handle === plain,
)
holds(
  'any identifier is refused, or safe to put in a URL',
  fc.oneof(
    anyText,
    built('did:', 'web:', 'plc:', 'a', '.', 'com', '/', '@', '%2F', '#', '?', ':', 'https://', 'é'),
  ),
  (text) => {
    const { handle, did, origin } = attempt(() => parseIdentifier(text), 'InvalidIdentifier') ?? {}
    return (
      /^[a-z0-9.-]*$/.test(handle ?? '') &&
      /^(did:(plc|web):[\w.-]+)?$/.test(did ?? '') &&
      (!origin || new URL(origin).origin === origin)
    )
  },
)

holds(
  'return_to never leaves the origin',
  fc.oneof(
    anyText,
    built(
      '/',
      '\\',
      '.',
      '\t',
      '\n',
      '@',
      ':',
      'x.test',
      'http:',
      'blob:',
      '%2f',
      '#',
      config.publicUrl,
    ),
  ),
  (text) => {
    const href = attempt(() => parseReturnTo(config, text), 'InvalidReturnTo')
    return !href || (href.startsWith(`${config.publicUrl}/`) && /^[ -~]+$/.test(href))
  },
)

const noise = built('/', '.', '..', '%2f', '%2e', '%00', ';', '#', '?', ' ', '\\', 'a.b.c')
holds(
  'no spelling reaches a denied method',
  noise,
  recased('com.atproto.server.createSession'),
  noise,
  (before, name, after) => {
    const target = attempt(
      () => new MethodPolicy(config).check(`/xrpc/${before}${name}${after}`),
      'InvalidRequest',
      'MethodDenied',
    )
    return (
      !target ||
      (/^\/xrpc\/[\w.-]+$/.test(target.path) &&
        target.path.toLowerCase() !== '/xrpc/com.atproto.server.createsession')
    )
  },
)

const quoted = built('error=', 'invalid_token', '"', '\\', ',', ' ', 'DPoP').map(
  (text) => `"${text.replace(/["\\]/g, '\\$&')}"`,
)
const others = fc.array(
  quoted.map((value) => `error_description=${value}`),
  { maxLength: 2 },
)
holds(
  'the DPoP error is found among other parameters and schemes',
  others,
  others,
  recased('dpop'),
  fc.constantFrom('"nonce"', 'nonce', undefined),
  (before, after, scheme, error) => {
    const parameters = ['algs="ES256"', ...before, ...(error ? [`error=${error}`] : []), ...after]
    return (
      challengeError(
        `Bearer error="other", ${scheme} ${parameters.join(', ')}, Basic error=x`,
        'dpop',
      ) === (error && 'nonce')
    )
  },
)

const pem = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({
  format: 'pem',
  type: 'pkcs8',
})
holds(
  'a damaged key is refused without being quoted, or is the same key',
  fc.nat(pem.length),
  fc.nat(9),
  fc.string(),
  (at, length, insert) => {
    try {
      return parseClientKeys(pem.slice(0, at) + insert + pem.slice(at + length)).every(
        ({ kid }) => kid === parseClientKeys(pem)[0].kid,
      )
    } catch (error) {
      return /^value \d+ is not an ES256 [^:]+$/.test(error.message)
    }
  },
)

holds(
  'any value of any setting is accepted, or refused by name',
  fc.constantFrom(...config.shown.keys()),
  fc.oneof(anyText, fc.webUrl()),
  (name, value) => {
    try {
      return Object.isFrozen(readConfig({ [name]: value }))
    } catch (error) {
      return /^Invalid settings:(\n {2}[A-Z_]+: .+)+$/.test(error.message)
    }
  },
)
holds(
  'a quoted value comes back from a file as it was',
  fc.string(),
  fc.constantFrom('', 'export '),
  (value, prefix) => {
    const faults = []
    return (
      parseEnvFile(`${prefix}A="${value.replace(/["\\]/g, '\\$&')}" # note\nB=1`, (fault) =>
        faults.push(fault),
      ).A === value && faults.length === 0
    )
  },
)
