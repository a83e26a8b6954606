import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { Worker } from 'node:worker_threads'
import t from 'tap'
import { Dns } from '../../dist/src/net/dns.js'
import { createNet } from '../../dist/src/net/net.js'
import { startDns } from '../support/dns.js'
import { startServer } from '../support/server.js'
import { freePort, sleep, until } from '../support/util.js'

const dns = await startDns()
const privateHosts = []
const options = { dnsServers: [dns.address], privateHosts }
const net = createNet(options)
const server = await startServer((call) => call.reply(200, call.req.socket.servername), {
  tls: true,
})
t.teardown(() => Promise.all([net.close(), server.close()]))

let hosts = 0
/**
 * A new name with these records. `V6` is an IPv6 address that reaches `server`, which listens on
 * IPv4.
 */
function host({ isListed = true, ...records }) {
  const name = `host${++hosts}.bff-suite.net`
  for (const [table, value] of Object.entries(records)) dns[table][name] = value
  if (isListed) privateHosts.push(name)
  return name
}
const V6 = '::ffff:127.0.0.1'
const get = (name, port = server.port) => net.request(`https://${name}:${port}/`, { timeout: 2500 })
const failure = (...given) =>
  get(...given).then(
    () => 'none',
    (error) => error.code ?? error.name,
  )

t.test('a family that DNS lacks or never answers for holds up nothing', async (t) => {
  for (const records of [
    { a: ['127.0.0.1'] },
    { aaaa: [V6] },
    { a: ['127.0.0.1'], unanswered: 'AAAA' },
    { aaaa: [V6], unanswered: 'A' },
    { a: ['127.0.0.3', '127.0.0.1'], aaaa: ['::1'] },
  ]) {
    const name = host(records)
    t.equal((await get(name)).text, name, JSON.stringify(records))
  }
})

t.test('addresses that stall in the handshake hold up no other, and are hung up on', async (t) => {
  const open = new Set()
  const silent = createServer((socket) =>
    open.add(socket.resume().on('close', () => open.delete(socket))),
  )
  await once(silent.listen(server.port, '127.0.0.2'), 'listening')
  t.teardown(() => silent.close())
  for (const records of [
    { a: Array(12).fill('127.0.0.2'), aaaa: [V6] },
    { a: ['127.0.0.1'], aaaa: Array(12).fill('::ffff:127.0.0.2') },
    { a: ['127.0.0.2', '127.0.0.1'] },
  ])
    t.equal((await get(host(records))).status, 200)
  await until(() => open.size === 0)
})

t.test('a slow TCP handshake is not abandoned for an address that fails', async (t) => {
  // While the worker accepts nothing and its backlog is full, the kernel drops our SYN, which is
  // sent again after 1 s.
  const [port, gate] = [await freePort(), new Int32Array(new SharedArrayBuffer(4))]
  const source = `
    const { parentPort, workerData: { port, gate } } = require('node:worker_threads')
    const server = require('node:http').createServer((req, res) => res.end('late'))
    server.listen({ port, host: '127.0.0.1', backlog: 1 }, () => {
      parentPort.postMessage('listening')
      Atomics.wait(gate, 0, 0, 10000)
    })`
  const worker = new Worker(source, { eval: true, execArgv: [], workerData: { port, gate } })
  await once(worker, 'message')
  const fillers = [connect(port, '127.0.0.1'), connect(port, '127.0.0.1')]
  t.teardown(() => Promise.all([...fillers.map((socket) => socket.destroy()), worker.terminate()]))
  await Promise.all(fillers.map((socket) => once(socket, 'connect')))
  const reply = net.request(`http://${host({ a: ['127.0.0.1'], aaaa: ['::1'] })}:${port}/`)
  await sleep(600)
  Atomics.notify(gate, 0)
  t.equal((await reply).text, 'late')
})

t.test('a failure keeps its cause', async (t) => {
  t.equal(await failure(host({})), 'ENOTFOUND')
  t.equal(await failure(host({ unanswered: 'AAAA' })), 'ENOTFOUND')
  t.equal(await failure(host({ a: [] })), 'ENODATA')
  t.equal(await failure(host({ a: ['127.0.0.3'], aaaa: ['::1'] })), 'ECONNREFUSED')
  privateHosts.push('other.test')
  dns.a['other.test'] = ['127.0.0.3', '127.0.0.1', '127.0.0.4']
  t.equal(await failure('other.test'), 'ERR_TLS_CERT_ALTNAME_INVALID')
})

t.test(
  'each family passes the guard, and a DNS64 address is judged by the IPv4 address in it',
  async (t) => {
    for (const records of [
      { aaaa: ['::1'], unanswered: 'A' },
      { a: ['127.0.0.1'], unanswered: 'AAAA' },
    ])
      t.equal(await failure(host({ ...records, isListed: false }), 443), 'ForbiddenHost')
    // These are only looked up, never connected to.
    const answers = (records) =>
      Promise.all(new Dns(options).addresses(host({ ...records, isListed: false })))
    t.same(await answers({ a: ['1.1.1.1'], aaaa: ['64:ff9b::101:101'] }), [
      ['1.1.1.1'],
      ['64:ff9b::101:101'],
    ])
    await t.rejects(answers({ aaaa: ['64:ff9b::7f00:1'] }), { name: 'ForbiddenHost' })
  },
)
