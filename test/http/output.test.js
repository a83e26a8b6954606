// The server's own surroundings fail: its standard output, or its code.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, truncateSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { devNull } from 'node:os'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { version } from '../../dist/src/lib/version.js'
import { CLI, cli, LOOPBACK, startBff } from '../support/bff.js'
import { freePort, isListening, ROOT, run, scratch, until } from '../support/util.js'

/** `script` is a shell command, in which "$@" runs the server. */
async function start(t, script) {
  const [port, internalPort, cwd] = [await freePort(), await freePort(), scratch()]
  // Requests alone would take long to fill the room for lines that wait.
  writeFileSync(
    `${cwd}/flood.mjs`,
    `import { createLogger } from '${ROOT}dist/src/lib/log.js'
    const log = createLogger('info')
    process.on('SIGWINCH', () => { for (let n = 0; n < 6000; n++) log.info('x'.repeat(1000)) })`,
  )
  const env = {
    NODE_OPTIONS: '--import ./flood.mjs',
    ...LOOPBACK,
    ENV_FILE: devNull,
    PORT: port,
    INTERNAL_PORT: internalPort,
    REDIS_URL: 'redis://127.0.0.1:9',
  }
  const child = spawn('/bin/sh', ['-c', script, 'sh', process.execPath, CLI], { env, cwd })
  t.teardown(() => child.kill('SIGKILL'))
  await until(() => isListening(port))
  const metrics = async () => (await fetch(`http://127.0.0.1:${internalPort}/metrics`)).text()
  const dropped = async () => Number(/^bff_log_lines_dropped_total (\d+)/m.exec(await metrics())[1])
  async function ask() {
    const reply = await fetch(`http://127.0.0.1:${port}/`)
    await reply.arrayBuffer()
    return reply.status
  }
  return {
    child,
    cwd,
    metrics,
    ask,
    async flood() {
      child.kill('SIGWINCH')
      await until(async () => (await ask()) && dropped())
    },
    async stop() {
      child.kill('SIGTERM')
      return (await once(child, 'exit'))[0]
    },
  }
}

t.test('a file that fills loses lines, counts them, and is used again', async (t) => {
  const bff = await start(t, 'ulimit -f 8; exec "$@" >>log')
  await bff.flood()
  t.equal(await bff.ask(), 200)
  t.match(await bff.metrics(), `bff_build_info{version="${version}"} 1`)
  const log = () => readFileSync(`${bff.cwd}/log`, 'utf8')
  t.match(log(), `"version":"${version}","msg":"starting"`)
  truncateSync(`${bff.cwd}/log`)
  t.equal(await bff.stop(), 0)
  t.match(log(), /^{.*"msg":"stopping"}$/m)
  t.match(log(), /^{.*"dropped":[1-9]\d*,"msg":"log lines were dropped"}$/m)
})

for (const [name, script, prepare] of [
  ['a disk that stays full', 'exec "$@" >/dev/full', () => {}],
  ['a closed pipe', 'exec "$@"', (child) => child.stdout.destroy()],
  ['a pipe that nobody reads', 'exec "$@"', () => {}],
]) {
  t.test(`${name} stops neither serving nor SIGTERM`, async (t) => {
    const bff = await start(t, script)
    prepare(bff.child)
    await bff.flood()
    t.equal(await bff.ask(), 200)
    t.equal(await bff.stop(), 0)
  })
}

t.test('when a pipe is read again, every line arrives whole or is counted', async (t) => {
  const bff = await start(t, 'exec "$@"')
  await bff.flood()
  const read = text(bff.child.stdout)
  await until(async () => (await bff.ask()) && bff.child.stdout.bytesRead > 4_000_000)
  t.equal(await bff.stop(), 0)
  const lines = (await read).trim().split('\n').map(JSON.parse)
  const dropped = lines.reduce((sum, line) => sum + (line.dropped ?? 0), 0)
  const written = lines.filter(({ msg }) => msg.startsWith('xxx')).length
  t.ok(written < 6000 && written + dropped >= 6000)
  t.ok(lines.some(({ msg }) => msg === 'stopping'))
})

/** A server with a request under way, which throws and rejects whenever it gets SIGWINCH. */
async function startFaulty(t) {
  const fault = `${scratch()}/fault.cjs`
  writeFileSync(
    fault,
    `process.on('SIGWINCH', () => { Promise.reject(); throw new Error('a fault') })`,
  )
  const bff = await startBff({}, [process.execPath, '--require', fault, CLI])
  t.teardown(() => bff.stop('SIGKILL'))
  const socket = connect(bff.port, '127.0.0.1').on('error', () => {})
  t.teardown(() => socket.destroy())
  socket.write(
    `POST /login HTTP/1.1\r\nHost: 127.0.0.1:${bff.port}\r\nOrigin: ${bff.url}\r\n` +
      'Content-Type: application/x-www-form-urlencoded\r\nContent-Length: 2\r\n' +
      'Expect: 100-continue\r\n\r\n',
  )
  await once(socket, 'data')
  const logged = (count) =>
    until(() => bff.logs().filter(({ msg }) => msg === 'stopping').length === count)
  return { bff, socket, logged }
}

t.test('errors, and one signal among them, do not cut the shutdown short', async (t) => {
  const { bff, socket, logged } = await startFaulty(t)
  const exited = bff.stop('SIGWINCH')
  await logged(2)
  bff.stop('SIGTERM')
  await logged(3)
  bff.stop('SIGWINCH')
  await logged(5)
  socket.write('a=')
  t.match(String(await once(socket, 'data')), /^HTTP\/1.1 [34]/)
  t.equal(await exited, 1)
})

t.test('a second signal exits at once, and says so', async (t) => {
  const { bff, logged } = await startFaulty(t)
  bff.stop()
  await logged(1)
  t.equal(await bff.stop(), 1)
  t.match(bff.output(), 'second signal, exiting')
})

t.test('a terminal gets one readable line for each entry', async (t) => {
  const cwd = scratch()
  writeFileSync(
    `${cwd}/log.mjs`,
    `import { createLogger } from '${ROOT}dist/src/lib/log.js'
    createLogger('info').warn({ cause: 'two\\nlines' }, 'request')`,
  )
  // `script` runs its command in a terminal.
  const { output } = await run('script', ['-qec', `"${process.execPath}" log.mjs`, devNull], {
    cwd,
  })
  t.match(output, /^\d\d:\d\d:\d\d warn {2}request cause="two\\nlines"\r\n$/)
})

t.test('a port that is taken stops the start, and the message names the settings', async (t) => {
  const bff = await startBff({})
  t.teardown(() => bff.stop())
  for (const taken of [{ PORT: bff.port }, { PORT: await freePort(), INTERNAL_PORT: bff.port }]) {
    t.match(await cli(['serve'], taken), { code: 1, output: /PORT/ })
  }
})
