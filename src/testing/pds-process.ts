// The program that runs Bluesky's PDS and a PLC directory on loopback. It has a process of its own,
// because it may need a newer Node, and because it replaces `fetch` and the name look-up.

import { randomBytes } from 'node:crypto'
import dns from 'node:dns'
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { createServer, type ServerResponse } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { isLoopback } from '../lib/hosts.js'
import { listen } from './loopback.js'
import type { LeverCall, Levers, PdsOptions } from './pds-messages.js'
import type { Directory, Pds, PdsPackage, PlcPackage } from './pds-types.js'

/** The PDS keeps its own data in the folder. This is kept beside that. */
interface Kept {
  jwtSecret: string
  rotationKey: string
  operations: [did: string, operation: unknown][]
}

const SERVER_OPTIONS = { keepAliveTimeout: 60_000 }
const random = (): string => randomBytes(32).toString('hex')

function stayOnLoopback({ dnsServer, front }: PdsOptions): void {
  dns.setServers([dnsServer])
  dns.promises.setServers([dnsServer])

  // The PDS proxies calls with an HTTP client of its own, which asks the system for addresses.
  const realLookup = dns.lookup
  function lookup(hostname: string, ...rest: unknown[]): void {
    if (isLoopback(hostname)) {
      Reflect.apply(realLookup, dns, [hostname, ...rest])
      return
    }
    const error = Object.assign(new Error(`${hostname} is not on loopback`), { code: 'ENOTFOUND' })
    process.nextTick(rest.at(-1) as (error: Error) => void, error)
  }
  Object.assign(dns, { lookup })

  const realFetch = globalThis.fetch
  globalThis.fetch = async (input, init) => {
    const url = new URL(input instanceof Request ? input.url : input)
    if (isLoopback(url.hostname)) return realFetch(input, init)
    if (!front || !url.hostname.endsWith(front.suffix)) {
      throw new Error(`${url.host} is not on loopback`)
    }
    return realFetch(`http://127.0.0.1:${front.port}${url.pathname}`, {
      headers: { 'x-test-host': url.host },
    })
  }
}

/**
 * WebKit drops a `Secure` cookie that comes from http://localhost. Without its `csrf-token`, the
 * PDS refuses the right password.
 */
function dropSecureFlag(response: ServerResponse): ServerResponse {
  const setHeader = response.setHeader.bind(response)
  response.setHeader = (name, value) => {
    if (name.toLowerCase() !== 'set-cookie') return setHeader(name, value)
    const lines = [value].flat().map((line) => String(line).replace(/; *Secure(?=;|$)/i, ''))
    return setHeader(name, lines)
  }
  return response
}

function readKept(file: string): Kept {
  if (existsSync(file)) return JSON.parse(readFileSync(file, 'utf8'))
  return { jwtSecret: random(), rotationKey: random(), operations: [] }
}

/** The directory lives in memory, so its operations are saved, and replayed at the next start. */
async function makeLasting(directory: Directory, kept: Kept, file: string): Promise<void> {
  const addOperation = directory.validateAndAddOp.bind(directory)
  for (const [did, operation] of kept.operations) await addOperation(did, operation)
  directory.validateAndAddOp = async (did, operation) => {
    await addOperation(did, operation)
    kept.operations.push([did, operation])
    writeFileSync(`${file}.new`, JSON.stringify(kept))
    renameSync(`${file}.new`, file)
  }
}

function leversOf({ ctx }: Pds): Levers {
  const { tokenManager, clientManager } = ctx.oauthProvider
  const grants: Levers['grants'] = (did) =>
    ctx.accountManager.db.db.selectFrom('token').selectAll().where('did', '=', did).execute()
  return {
    grants,
    async setTokenLife(ms) {
      tokenManager.tokenMaxAge = ms
    },
    async revoke(did) {
      for (const { tokenId } of await grants(did)) await tokenManager.deleteToken(tokenId)
    },
    forgetJwks: (url) => clientManager.jwks.delStored(url),
    changeHandle: (did, handle) => ctx.accountManager.updateHandle(did, handle),
  }
}

const options: PdsOptions = JSON.parse(process.argv[2] ?? '')
const { packages, keepIn } = options
const dataDirectory = keepIn ?? mkdtempSync(join(tmpdir(), 'bff-test-pds-'))
if (!keepIn) process.on('exit', () => rmSync(dataDirectory, { recursive: true, force: true }))
for (const event of ['disconnect', 'SIGTERM', 'SIGHUP']) process.on(event, () => process.exit())
// Ctrl-C reaches the parent too, which may need the PDS to finish its calls.
process.on('SIGINT', () => {})
stayOnLoopback(options)

const { PDS }: PdsPackage = await import(pathToFileURL(packages.pds).href)
const { Database, PlcServer }: PlcPackage = await import(pathToFileURL(packages.plc).href)

const keptFile = join(dataDirectory, 'kept.json')
const kept = readKept(keptFile)
const directory = Database.mock()
if (keepIn) await makeLasting(directory, kept, keptFile)

// The packages' own `start()` methods listen on every interface.
const plcServer = createServer(SERVER_OPTIONS, PlcServer.create({ db: directory }).app)
const pdsServer = createServer(SERVER_OPTIONS)
const pdsPort = await listen(pdsServer, options.port)
const plcPort = await listen(plcServer)

const pds = await PDS.fromEnv({
  devMode: true,
  disableSsrfProtection: true,
  port: options.publicPort ?? pdsPort,
  dataDirectory,
  blobstoreDiskLocation: join(dataDirectory, 'blobs'),
  blobUploadLimit: 100 * 2 ** 20,
  // By name, because the PDS resolves no DID at a bare address, and so would refuse every service
  // token.
  didPlcUrl: `http://localhost:${plcPort}`,
  serviceHandleDomains: ['.test'],
  inviteRequired: false,
  rateLimitsEnabled: options.hasLimits,
  adminPassword: random(),
  jwtSecret: kept.jwtSecret,
  plcRotationKeyK256PrivateKeyHex: kept.rotationKey,
})
await pds.ctx.sequencer.start()
pdsServer.on('request', (request, response) => pds.app(request, dropSecureFlag(response)))

const levers = leversOf(pds)
process.on('message', async ({ id, lever, args }: LeverCall) => {
  try {
    process.send?.({ id, result: await Reflect.apply(levers[lever], levers, args) })
  } catch (error) {
    process.send?.({ id, error: error instanceof Error ? error.stack : String(error) })
  }
})
if (!process.connected) process.exit()
process.send?.({ pdsPort, plcPort })
