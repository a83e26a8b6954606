// `npm run bench -- [part…]`, where a part is one of `sections` below. docs/internals/benchmark.md
// describes the method.
import { readdirSync, statSync } from 'node:fs'
import { cpus } from 'node:os'
import { Readable } from 'node:stream'
import { request } from 'undici'
import { NODE_24, onFolder } from '../test/support/bff.js'
import { MIB, ROOT, run, sleep, times } from '../test/support/util.js'
import { crowds } from './crowds.js'
import { profile } from './profile.js'
import { compare, median, report } from './report.js'
import {
  behindCaddy,
  buildRelease,
  commandsDuring,
  load,
  memory,
  RELEASE,
  rounds,
  seed,
  subject,
  upstream,
  warm,
} from './rig.js'
import { scale } from './scale.js'
import { start } from './start.js'
import { tls } from './tls.js'
import { waits } from './waits.js'

const asked = process.argv.slice(2)
const isAsked = (name) => asked.length === 0 || asked.includes(name)
const released = () => subject({}, { cli: buildRelease(RELEASE) })

const ours = await subject()
const sections = {
  async peers() {
    const subjects = {
      ours,
      baseline: await subject({}, { file: 'baseline.js' }),
      // The limit is counted as by default, but set too high to refuse the load.
      'ours with logs and limits': await subject({ LOG_LEVEL: '', RATE_LIMIT_XRPC: '100000000' }),
      atcute: await subject({ PEER: 'atcute' }, { file: 'peer.js' }),
      official: await subject({ PEER: 'official' }, { file: 'peer.js' }),
      ...(isAsked('release') && { [RELEASE]: await released() }),
    }
    const results = await rounds(subjects)
    for (const other of ['atcute', 'official', 'baseline']) compare(results, 'ours', other)
    if (isAsked('release')) compare(results, 'ours', RELEASE)
    compare(results, 'ours with logs and limits', 'ours')
    report('Redis commands per call', await commandsDuring(() => load(ours, 2)))
    report('Small POST', `${Math.round((await load(ours, 5, { post: true })).rate)} calls/s`)
    const direct = await load({ ...ours, port: upstream.port }, 5, {
      connections: 1,
      path: '/direct',
    })
    const proxied = await load(ours, 5, { connections: 1 })
    report(
      'Added latency at one connection',
      `p50 ${proxied.p50 - direct.p50} µs, p99 ${proxied.p99 - direct.p99} µs`,
    )
    await Promise.all(Object.values(subjects).map((server) => server === ours || server.stop()))
  },

  async release() {
    // The release then takes its turns in the rounds of `peers`.
    if (isAsked('peers')) return
    const server = await released()
    compare(await rounds({ ours, [RELEASE]: server }), 'ours', RELEASE)
    await server.stop()
  },

  tls,
  waits,
  crowds,
  profile,

  async forward() {
    const FORWARD_TO = `http://127.0.0.1:${upstream.port}`
    const subjects = {
      forwarded: await subject({ FORWARD_TO }),
      'httpxy alone': await subject({ FORWARD_TO }, { file: 'bare-forward.js' }),
      'Caddy with forward-auth': await behindCaddy(await subject()),
    }
    for (const server of Object.values(subjects)) server.path = '/api/page'
    const results = await rounds(subjects)
    for (const other of Object.keys(subjects).slice(1)) compare(results, 'forwarded', other)
    report('Redis commands per request', await commandsDuring(() => load(subjects.forwarded, 2)))
    await Promise.all(Object.values(subjects).map((server) => server.stop()))
  },

  scale: () => scale(ours),
  start,

  async embedded() {
    const folder = await subject(onFolder())
    compare(await rounds({ Redis: ours, folder }), 'folder', 'Redis')
    const count = 100_000
    const many = await (await seed(count, onFolder()))()
    await warm(many, count)
    compare(await rounds({ folder, [`${count} sessions`]: many }), `${count} sessions`, 'folder')
    const { DATA_DIR } = many.settings
    const bytes = readdirSync(DATA_DIR).reduce(
      (sum, name) => sum + statSync(`${DATA_DIR}/${name}`).size,
      0,
    )
    report('', `${memory(many)} MiB peak, ${Math.round(bytes / MIB)} MiB of disk`)
    await many.stop()
    const startedAt = performance.now()
    await many.start()
    report(
      'Start-up, with the check of that file',
      `${Math.round(performance.now() - startedAt)} ms`,
    )
    await Promise.all([folder.stop(), many.stop()])
  },

  async transfers() {
    const [server, chunk] = [await subject(), Buffer.alloc(MIB)]
    const proxy = `http://127.0.0.1:${server.port}/xrpc/net.bench`
    async function transfer(url, upload, pause = 0) {
      const startedAt = performance.now()
      const sending = upload && { method: 'POST', body: Readable.from(Array(upload).fill(chunk)) }
      const { statusCode, body } = await request(url, {
        headers: { cookie: server.cookie },
        ...sending,
      })
      if (statusCode !== 200) throw new Error(`${url} answered ${statusCode}`)
      for await (const _ of body) if (pause) await sleep(pause)
      return performance.now() - startedAt
    }
    const growth = async (work) => {
      let [before, peak, isDone] = [memory(server, 'VmRSS'), 0, false]
      const working = work().finally(() => {
        isDone = true
      })
      for (; !isDone; await sleep(10)) peak = Math.max(peak, memory(server, 'VmRSS'))
      await working
      await server.restart()
      return `${peak - before} MiB added`
    }
    report(
      'Eight 90 MiB uploads at once',
      await growth(() => times(8, () => transfer(`${proxy}.small`, 90))),
    )
    report(
      'Eight 50 MiB downloads to slow readers',
      await growth(() => times(8, () => transfer(`${proxy}.large`, 0, 10))),
    )
    for (const [name, ending, upload] of [
      ['upload', 'small', 50],
      ['download', 'large', 0],
    ]) {
      const [through, direct] = [[], []]
      for (let round = 0; round < 7; round++) {
        through.push(await transfer(`${proxy}.${ending}`, upload))
        direct.push(await transfer(`http://127.0.0.1:${upstream.port}/${ending}`, upload))
      }
      report(
        `50 MiB ${name}`,
        `${Math.round(median(through))} ms, direct ${Math.round(median(direct))} ms`,
      )
    }
  },

  async signatures() {
    const { code, output } = await run('taskset', [
      '-c',
      '0',
      NODE_24,
      `${ROOT}bench/signatures.js`,
    ])
    if (code !== 0) throw new Error(output)
    for (const [name, micros] of Object.entries(JSON.parse(output))) report(name, `${micros} µs`)
  },
}

console.log(`${cpus().length} cores of ${cpus()[0].model}`)
for (const name of asked.length > 0
  ? asked
  : Object.keys(sections).filter((name) => name !== 'profile')) {
  if (!Object.hasOwn(sections, name))
    throw new Error(`${name} is not one of ${Object.keys(sections).join(', ')}`)
  await sections[name]()
}
process.exit()
