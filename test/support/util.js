import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'

export { sleep }
export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const MIB = 2 ** 20

const children = new Set()
const folders = []
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL')
  for (const folder of folders) rmSync(folder, { recursive: true, force: true, maxRetries: 3 })
})

export function scratch() {
  folders.push(mkdtempSync(join(tmpdir(), 'bff-test-')))
  return folders.at(-1)
}

/**
 * Below the range that the kernel hands out, and claimed by a folder, so that a port stays ours
 * across a restart.
 */
export async function freePort() {
  for (let tries = 0; tries < 200; tries++) {
    const port = 12_000 + Math.floor(Math.random() * 20_000)
    try {
      const claim = join(tmpdir(), `bff-test-port-${port}`)
      mkdirSync(claim)
      folders.push(claim)
      const server = createServer().listen(port, '127.0.0.1')
      await once(server, 'listening')
      await once(server.close(), 'close')
      return port
    } catch {}
  }
  throw new Error('no free port')
}

export async function isListening(port) {
  const socket = connect(port, '127.0.0.1')
  return once(socket, 'connect').finally(() => socket.destroy())
}

/** Polls until `check` gives something truthy. An error counts as "not yet". */
export async function until(check, limit = 30_000) {
  let failure = ''
  for (const deadline = Date.now() + limit; Date.now() < deadline; await sleep(40)) {
    try {
      const result = await check()
      if (result) return result
    } catch (error) {
      failure = error.message
    }
  }
  throw new Error(`never came true: ${check} ${failure}`)
}

export function startProcess(command, args, options = {}) {
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'], ...options })
  children.add(child)
  child.output = ''
  for (const stream of [child.stdout, child.stderr]) {
    stream?.on('data', (chunk) => {
      child.output += chunk
    })
  }
  child.exited = once(child, child.connected ? 'exit' : 'close').then(([code]) => {
    children.delete(child)
    return code
  })
  child.stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return child.exited
  }
  return child
}

export async function run(command, args, options) {
  const child = startProcess(command, args, { timeout: 180_000, ...options })
  return { code: await child.exited, output: child.output }
}

export function times(count, make) {
  return Promise.all(Array.from({ length: count }, (_, index) => make(index)))
}

/** A promise with its own `open`, to hold a server at a chosen point. */
export function latch() {
  let open
  const promise = new Promise((resolve) => {
    open = resolve
  })
  return Object.assign(promise, { open })
}

export function claimsOf(jwt, part = 1) {
  return JSON.parse(Buffer.from(jwt.split('.')[part], 'base64url'))
}
