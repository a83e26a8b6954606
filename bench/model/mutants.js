// The source marks each defence with a comment, `// Defence: <name>`, above one statement. A mutant
// rewrites that statement whatever the names in it, so a rename neither breaks a mutant nor disarms
// it.
import { createRequire } from 'node:module'

const MARK = /\/\/ Defence: ([\w-]+)/g
const TIMERS = new URL('stand-ins/timers.js', import.meta.url).href

const removed = () => ';'
/** For a declaration. `value` is given the code of the value that it replaces. */
const declaredAs = (value) => (statement) => {
  const [{ name, initializer }] = statement.declarationList.declarations
  return `const ${name.getText()} = ${value(initializer.getText())};`
}

/** Each takes one defence out. The model must fail on every one. */
export const MUTANTS = {
  queue: declaredAs(() => '() => {}'),
  lease: declaredAs(() => '{ release: async () => {} }'),
  mark: declaredAs(() => 'undefined'),
  wait: declaredAs(() => 'true'),
  'write-check': removed,
  'lease-renewal': removed,
  'prompt-write': declaredAs((write) => `modelTimers.sleep(2000).then(() => ${write})`),
  'write-retry': declaredAs(() => '() => undefined'),
  'replica-wait': removed,
  'failover-pause': declaredAs(() => 'true'),
  'writable-pause': removed,
  'repeated-mark': removed,
  'repeated-refresh': removed,
  'repeated-sign-out': removed,
}

/** The name of every mark in the compiled files. */
export function markedDefences(sources) {
  return [...sources.values()].flatMap((text) => [...text.matchAll(MARK)].map(([, name]) => name))
}

/** Gives the sources with one defence taken out. Throws unless it is marked exactly once. */
export function withoutDefence(sources, defence) {
  const count = markedDefences(sources).filter((name) => name === defence).length
  if (count !== 1)
    throw new Error(`"// Defence: ${defence}" must stand once in src/, and stands ${count} times`)
  const mark = `// Defence: ${defence}\n`
  const [file, text] = [...sources].find(([, source]) => source.includes(mark))
  const statement = statementAfter(text, text.indexOf(mark))
  const mutated =
    text.slice(0, statement.getStart()) + MUTANTS[defence](statement) + text.slice(statement.end)
  return new Map(sources).set(file, `import * as modelTimers from '${TIMERS}';${mutated}`)
}

function statementAfter(text, position) {
  // The compiler takes a while to load, and only a mutant needs it.
  const ts = createRequire(import.meta.url)('typescript')
  const search = (node) =>
    ts.isStatement(node) && node.getStart() > position ? node : ts.forEachChild(node, search)
  return search(ts.createSourceFile('mutant.js', text, ts.ScriptTarget.Latest, true))
}
