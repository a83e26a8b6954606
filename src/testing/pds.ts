import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import type { LeverReply, Levers, PdsOptions, Ports } from './pds-messages.js'

export interface RunningPds extends Ports {
  levers: Levers
  /** Resolves when the process has ended, with an error that has its last output. */
  stopped: Promise<Error>
  stop(): Promise<void>
}

const PROGRAM = fileURLToPath(new URL('pds-process.js', import.meta.url))
const OUTPUT_KEPT = 4000

/** Starts the PDS's process, which ends with this one. `compileCache` shortens the next start. */
export async function startPds(options: PdsOptions, compileCache?: string): Promise<RunningPds> {
  // The PDS reads settings from the environment, and those of a real one must not reach it.
  const child = spawn(options.packages.node, [PROGRAM, JSON.stringify(options)], {
    env: { NODE_COMPILE_CACHE: compileCache },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  })
  let output = ''
  child.stderr?.on('data', (chunk) => {
    output = (output + chunk).slice(-OUTPUT_KEPT)
  })
  const stopped = new Promise<Error>((resolve) => {
    child.on('error', resolve)
    child.on('close', () => resolve(new Error(`The local PDS has stopped. ${output}`.trim())))
  })

  async function whileRunning<T>(work: Promise<T>): Promise<T> {
    const first = await Promise.race([work, stopped])
    if (first instanceof Error) throw first
    return first
  }
  const [ports] = (await whileRunning(once(child, 'message'))) as [Ports]

  const waiting = new Map<number, (reply: LeverReply) => void>()
  let calls = 0
  child.on('message', (reply: LeverReply) => waiting.get(reply.id)?.(reply))

  async function pull<T>(lever: keyof Levers, ...args: unknown[]): Promise<T> {
    const id = calls++
    const replied = new Promise<LeverReply>((resolve) => waiting.set(id, resolve))
    child.send({ id, lever, args }, () => {})
    const { result, error } = await whileRunning(replied).finally(() => waiting.delete(id))
    if (error) throw new Error(error)
    return result as T
  }

  return {
    ...ports,
    levers: {
      setTokenLife: (ms) => pull('setTokenLife', ms),
      grants: (did) => pull('grants', did),
      revoke: (did) => pull('revoke', did),
      forgetJwks: (url) => pull('forgetJwks', url),
      changeHandle: (did, handle) => pull('changeHandle', did, handle),
    },
    stopped,
    async stop() {
      child.kill()
      await stopped
    },
  }
}
