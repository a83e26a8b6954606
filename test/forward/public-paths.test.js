// What we conclude from a path holds for whichever server reads it after us.
import fc from 'fast-check'
import t from 'tap'
import { needsSignIn } from '../../dist/src/config/public-paths.js'
import { mayClimb } from '../../dist/src/lib/paths.js'

const RUNS = { seed: 1, numRuns: 3000 }
const config = { requireSignIn: true, publicPaths: ['/', '/about', '/assets/*', '/api/hooks/*'] }
/** The same list, said without the product's help. */
const PUBLIC = /^\/($|about$|assets\/|api\/hooks\/)/

/** One round of a lenient decoder, which leaves a stray `%` alone. */
function decode(path) {
  return path.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
}

function byUrl(target) {
  return URL.parse(target, 'http://app.invalid')?.pathname
}

function withoutDotSegments(path) {
  const kept = []
  const segments = path.split(/\/+/).slice(1)
  for (const segment of segments) {
    if (segment === '..') kept.pop()
    else if (segment !== '.') kept.push(segment)
  }
  if (/^\.\.?$/.test(segments.at(-1))) kept.push('')
  return `/${kept.join('/')}`
}

const pathOf = (target) => target.split(/[?#]/)[0]

const READERS = {
  'new URL()': byUrl,
  // It decodes once, merges slashes, and then resolves dot segments.
  nginx: (target) => withoutDotSegments(decode(pathOf(target))),
  'nginx, and then new URL()': (target) => byUrl(READERS.nginx(target)),
  'decoding twice': (target) => withoutDotSegments(decode(decode(pathOf(target)))),
  'decoding twice, and then new URL()': (target) => byUrl(decode(decode(pathOf(target)))),
  'a server that drops ;parameters': (target) => READERS.nginx(target.replace(/;[^/?]*/g, '')),
}

/** Escapes some characters of a text, the `%` and the digits of earlier escapes among them. */
function escaped(texts) {
  const choices = fc.array(fc.constantFrom('keep', 'keep', 'lower', 'upper'), { minLength: 1 })
  return fc.tuple(texts, choices).map(([text, chosen]) =>
    text.replace(/[\s\S]/g, (character, index) => {
      const choice = chosen[index % chosen.length]
      const hex = character.charCodeAt(0).toString(16).padStart(2, '0')
      if (choice === 'keep') return character
      return `%${choice === 'upper' ? hex.toUpperCase() : hex}`
    }),
  )
}

const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''))
const several = (parts) => fc.array(parts, { maxLength: 3 }).map((texts) => texts.join(''))
const plain = fc.constantFrom('/a', '/admin', '/app.js', '/a..b', '/.well-known', '/caf%C3%A9')
const trick = joined(
  fc.constantFrom('/', '/', '/', '//', '\\', ''),
  fc.constantFrom('..', '..', '..', '.', '../..', '.\t.', ' ..', '%2\te.', '%', ''),
  fc.constantFrom('', '', '/', '\\', ';', ';a/', '#', '?', ' ', '\0'),
)
const disguised = fc
  .oneof(trick, escaped(trick), escaped(escaped(trick)))
  // No request line can hold these as they are.
  .map((text) => text.replace(/[^!-~]/g, encodeURIComponent))
const query = fc.constantFrom('', '', '?', '?/../admin', '?a=%2f')
const under = (...starts) =>
  joined(fc.constantFrom(...starts), several(fc.oneof(plain, disguised)), query)

/** Checks `claim` for each target that `isAllowed`, and that both verdicts are common. */
function holdsWhereAllowed(t, targets, isAllowed, claim) {
  let allowed = 0
  const property = fc.property(targets, (target) => {
    if (!isAllowed(target)) return
    allowed++
    claim(target)
  })
  t.doesNotThrow(() => fc.assert(property, { ...RUNS, includeErrorInReport: true }))
  t.ok(allowed > RUNS.numRuns / 5, `${allowed} were allowed`)
  t.ok(allowed < RUNS.numRuns * 0.8, `${RUNS.numRuns - allowed} were refused`)
}

function staysWithin(pattern) {
  return (target) => {
    for (const [name, read] of Object.entries(READERS)) {
      if (!pattern.test(read(target))) throw new Error(`${name} reads ${read(target)}`)
    }
  }
}

t.test('no server reads a public path as a private one', async (t) => {
  const targets = under('/', '/about', '/assets', '/assets/a', '/api/hooks', '/api/hooks/a')
  holdsWhereAllowed(t, targets, (target) => !needsSignIn(config, target), staysWithin(PUBLIC))
})

t.test('no server leaves a prefix by a path that may not climb', async (t) => {
  const isAllowed = (target) => !mayClimb(target.split('?')[0])
  holdsWhereAllowed(t, under('/api/'), isAllowed, staysWithin(/^\/api\//))
})

t.test('a climb is found under any number of escapings, and plain paths never climb', async (t) => {
  const climbs = escaped(escaped(escaped(escaped(fc.constantFrom('/../', '\\..\\', '/..;')))))
  const isFound = (climb) => mayClimb(`/api/a${climb}b`)
  t.doesNotThrow(() => fc.assert(fc.property(climbs, isFound), { ...RUNS, numRuns: 500 }))
  for (const path of ['/api/%252%09e./a', '/api/%25u002e%25u002e/a', '/api/%c0%ae%c0%ae/a'])
    t.ok(mayClimb(path), path)
  for (const path of ['/api/a..b', '/api/..a', '/api/...', '/api/a%2Fb', '/api/100%25', '/api/%'])
    t.notOk(mayClimb(path), path)
})
