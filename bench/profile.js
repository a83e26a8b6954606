// V8's sampling profile of the steady call, taken through the inspector so that it leaves out
// start-up and warming.
import { on, once } from 'node:events'
import WebSocket from 'ws'
import { NODE_OPTIONS } from '../test/support/bff.js'
import { freePort } from '../test/support/util.js'
import { report } from './report.js'
import { load, subject, warm } from './rig.js'

const PROOF = 'The proof'
const WRITING = 'Writing to sockets'
const REST = 'The rest of Node, with garbage collection'
/** The first pattern that fits a function's file names its group. */
const GROUPS = [
  [/node_modules\/undici\/|^wasm:/, 'undici'],
  [
    /node_modules\/(@?ioredis|redis-|denque|standard-as-callback|prom-client)|features\/metrics\//,
    'ioredis and metrics',
  ],
  [
    /\/dist\/src\/|node_modules\/(@fastify\/(cookie|session)|cookie|lru-cache)\//,
    'Our own code, with cookie and session',
  ],
  [/^node:_http_|^node:internal\/http$|node_modules\//, "Node's HTTP server and Fastify"],
]

function groupOf({ url, functionName }, callersGroup) {
  if (callersGroup === PROOF || url.endsWith('/oauth/dpop.js')) return PROOF
  if (url) return GROUPS.find(([pattern]) => pattern.test(url))?.[1] ?? REST
  // A native function has no file.
  return /^write(v|Buffer|\w+String)$/.test(functionName) ? WRITING : callersGroup
}

function nameOf({ url, functionName, lineNumber }) {
  const file = url.replace(/.*\/node_modules\/|.*\/dist\/(?=src)/, '')
  return `${functionName || '(anonymous)'} ${file && `${file}:${lineNumber + 1}`}`
}

/** The samples in which the process was busy, counted by group and by function. */
function tally({ nodes }) {
  const byId = new Map(nodes.map((node) => [node.id, node]))
  const sums = { busy: 0, groups: new Map(), functions: new Map() }
  const add = (counts, name, count) => counts.set(name, (counts.get(name) ?? 0) + count)
  function visit({ callFrame, hitCount = 0, children = [] }, callersGroup) {
    if (callFrame.functionName === '(idle)') return
    const group = groupOf(callFrame, callersGroup)
    sums.busy += hitCount
    add(sums.groups, group, hitCount)
    add(sums.functions, nameOf(callFrame), hitCount)
    for (const id of children) visit(byId.get(id), group)
  }
  visit(nodes[0], REST)
  return sums
}

async function inspect(port) {
  const [{ webSocketDebuggerUrl }] = await (
    await fetch(`http://127.0.0.1:${port}/json/list`)
  ).json()
  const socket = new WebSocket(webSocketDebuggerUrl)
  await once(socket, 'open')
  let lastId = 0
  async function ask(method) {
    const id = ++lastId
    socket.send(JSON.stringify({ id, method }))
    for await (const [text] of on(socket, 'message', { signal: AbortSignal.timeout(60_000) })) {
      const message = JSON.parse(text)
      if (message.error) throw new Error(`${method} failed: ${message.error.message}`)
      if (message.id === id) return message.result
    }
  }
  return { ask, close: () => socket.close() }
}

export async function profile() {
  const port = await freePort()
  const server = await subject({ NODE_OPTIONS: `${NODE_OPTIONS} --inspect=127.0.0.1:${port}` })
  await warm(server)
  const { ask, close } = await inspect(port)
  await ask('Profiler.enable')
  await ask('Profiler.start')
  const { rate } = await load(server, 10)
  const { busy, groups, functions } = tally((await ask('Profiler.stop')).profile)
  close()
  await server.stop()

  const ranked = (counts) => [...counts].sort(([, a], [, b]) => b - a)
  const share = (count) => `${((100 * count) / busy).toFixed(1)}%`.padStart(5)
  report('Profile of the steady call', `${busy} busy samples, at ${Math.round(rate)} calls/s`)
  for (const [name, count] of ranked(groups)) report(name, share(count))
  console.log('Functions by self time')
  for (const [name, count] of ranked(functions).slice(0, 25)) console.log(`${share(count)} ${name}`)
}
