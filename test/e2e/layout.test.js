// The rules of docs/internals/architecture.md on what may import what. Type imports count.
import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import t from 'tap'
import ts from 'typescript'
import { ROOT } from '../support/util.js'

/** A file may import from its own layer, and from those after it. */
const LAYERS =
  'entries commands testing app features routes core callers http proxy sign-in sessions oauth identity drivers config net migrations store words lib'
const HELPERS = ['client', 'server']
const WIRING = ['entries', 'app', 'commands']
const OFFLINE = 'src/commands/offline.ts'
const CONFINED = {
  fastify: ['entries', 'app', 'features', 'routes', 'callers', 'http'],
  ioredis: ['drivers'],
}

const files = ['src', 'migrations'].flatMap((folder) =>
  readdirSync(ROOT + folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name)),
)
const imports = new Map(
  files.map((file) => {
    const names = ts
      .preProcessFile(readFileSync(ROOT + file, 'utf8'))
      .importedFiles.map(({ fileName }) => fileName)
    const resolve = (name) =>
      relative(ROOT, join(ROOT, dirname(file), name)).replace(/\.js$/, '.ts')
    return [file, names.map((name) => (name.startsWith('.') ? resolve(name) : name))]
  }),
)
const edges = [...imports].flatMap(([from, all]) =>
  all.filter((to) => imports.has(to)).map((to) => [from, to]),
)

function layerOf(file) {
  const [top, name] = file.split('/')
  if (top === 'migrations') return top
  return { 'cli.ts': 'entries', 'index.ts': 'entries', 'app.ts': 'app' }[name] ?? name
}

function faultOf(from, to) {
  const order = LAYERS.split(' ')
  const [above, below] = [layerOf(from), layerOf(to)]
  if (HELPERS.includes(above) || HELPERS.includes(below))
    return above !== below && 'a helper stands alone'
  if (!order.includes(above) || !order.includes(below))
    return 'that folder has no place in the order'
  if (order.indexOf(above) > order.indexOf(below)) return 'imports run down the list'
  if (below === 'testing' && above !== 'testing' && from !== OFFLINE)
    return 'only the offline command imports the testing kit'
  const isSameFeature = above === 'features' && from.split('/')[2] === to.split('/')[2]
  return (
    below === 'features' &&
    !isSameFeature &&
    !WIRING.includes(above) &&
    'only the wiring imports a feature'
  )
}

/** Peels off the nodes that import nothing. What remains is on a circle, or leads to one. */
function circlesIn(pairs) {
  const left = pairs.filter(([, to]) => pairs.some(([from]) => from === to))
  return left.length === pairs.length ? left : circlesIn(left)
}

t.test('imports run one way', async (t) => {
  t.ok(edges.length > 200, 'the imports were found')
  t.same(
    edges
      .filter(([from, to]) => faultOf(from, to))
      .map(([from, to]) => `${from} → ${to}: ${faultOf(from, to)}`),
    [],
  )
  t.ok(faultOf('src/store/tables.ts', 'src/sessions/records.ts'))
  t.ok(faultOf('src/features/linked/links.ts', 'src/features/plugin/types.ts'))
})

/** The files and packages that Node loads along with a built file, before any `import()`. */
function loadedWith(file, found = new Set()) {
  if (found.has(file)) return found
  found.add(file)
  if (!file.startsWith('dist/')) return found
  const source = ts.createSourceFile(file, readFileSync(ROOT + file, 'utf8'), 'Latest')
  for (const name of source.statements.flatMap((one) => one.moduleSpecifier?.text ?? []))
    loadedWith(name.startsWith('.') ? join(dirname(file), name) : name, found)
  return found
}

t.test('a server loads nothing of the testing kit', async (t) => {
  const kitIn = (entry) =>
    [...loadedWith(`dist/src/${entry}.js`)].filter((file) => file.includes('/testing/'))
  for (const entry of ['cli', 'commands/serve', 'index']) t.same(kitIn(entry), [], entry)
  t.ok(kitIn('commands/offline').length > 0)
  t.same(
    edges.filter(([, to]) => to === OFFLINE),
    [['src/cli.ts', OFFLINE]],
  )
  t.ok(faultOf('src/commands/serve.ts', 'src/testing/network.ts'))
  t.ok(faultOf('src/index.ts', 'src/testing/index.ts'))
})

t.test('the stub loads no package', async (t) => {
  const loaded = [...loadedWith('dist/src/testing/index.js')]
  t.ok(loaded.includes('dist/src/testing/stub.js'))
  t.same(
    loaded.filter((name) => !/^(dist\/|node:)/.test(name)),
    [],
  )
})

t.test('no circle of files or folders', async (t) => {
  t.same(circlesIn(edges), [])
  const folderOf = (file) => (dirname(file) === 'src' ? file : dirname(file))
  t.same(circlesIn(edges.map((edge) => edge.map(folderOf)).filter(([from, to]) => from !== to)), [])
  t.equal(circlesIn(['ab', 'ba', 'bc'].map((pair) => [...pair])).length, 2)
})

t.test('Fastify, ioredis and SQLite stay in their layers', async (t) => {
  const namesSqlite = (file) => /'(node:|@photostructure\/)sqlite'/.test(readFileSync(ROOT + file))
  t.same(files.filter(namesSqlite), ['src/drivers/sqlite/library.ts'])
  for (const [name, layers] of Object.entries(CONFINED)) {
    const users = files.filter((file) => imports.get(file).includes(name))
    t.same(
      users.filter((file) => !layers.includes(layerOf(file))),
      [],
      name,
    )
  }
})
