// Bluesky's PDS and a PLC directory on loopback, under this package's own Node.
// test/support/network.js drives it.
import { randomBytes } from 'node:crypto'
import dns from 'node:dns'
import { once } from 'node:events'
import { existsSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { PDS } from '@atproto/pds'
import { Database, PlcServer } from '@did-plc/server'

const { publicPort, frontPort, dnsServer, keepIn, hasLimits } = JSON.parse(process.argv[2])
const dataDirectory = keepIn ?? mkdtempSync(join(tmpdir(), 'bff-test-pds-'))
if (!keepIn) process.on('exit', () => rmSync(dataDirectory, { recursive: true, force: true }))
for (const event of ['disconnect', 'SIGTERM', 'SIGINT']) process.on(event, () => process.exit())

dns.setServers([dnsServer])
dns.promises.setServers([dnsServer])
const realFetch = globalThis.fetch
globalThis.fetch = (input, init) => {
  const url = new URL(input.url ?? input)
  if (['localhost', '127.0.0.1'].includes(url.hostname)) return realFetch(input, init)
  if (!url.hostname.endsWith('.bff-suite.net'))
    return Promise.reject(new Error(`${url.host} is not on loopback`))
  return realFetch(`http://127.0.0.1:${frontPort}${url.pathname}`, {
    headers: { 'x-test-host': url.host },
  })
}

/** The packages' own `start()` methods listen on every interface. */
async function listen(handler) {
  const server = createServer({ keepAliveTimeout: 60_000 }, handler).listen(0, '127.0.0.1')
  await once(server, 'listening')
  return server.address().port
}

const random = () => randomBytes(32).toString('hex')

// The PDS keeps its own data in the folder. Its secrets, and the directory's operations, are kept
// beside that.
const keptFile = join(dataDirectory, 'kept.json')
const kept = existsSync(keptFile)
  ? JSON.parse(readFileSync(keptFile, 'utf8'))
  : { jwtSecret: random(), rotationKey: random(), operations: [] }
const directory = Database.mock()
const addOperation = directory.validateAndAddOp.bind(directory)
for (const [did, operation] of kept.operations) await addOperation(did, operation)
directory.validateAndAddOp = async (did, operation) => {
  await addOperation(did, operation)
  kept.operations.push([did, operation])
  if (!keepIn) return
  writeFileSync(`${keptFile}.new`, JSON.stringify(kept))
  renameSync(`${keptFile}.new`, keptFile)
}

const plcPort = await listen(PlcServer.create({ db: directory }).app)
const pds = await PDS.fromEnv({
  devMode: true,
  disableSsrfProtection: true,
  port: publicPort,
  dataDirectory,
  blobstoreDiskLocation: join(dataDirectory, 'blobs'),
  blobUploadLimit: 100 * 2 ** 20,
  // By name, because the PDS resolves no DID at a bare address, and so would refuse every service
  // token.
  didPlcUrl: `http://localhost:${plcPort}`,
  serviceHandleDomains: ['.test'],
  inviteRequired: false,
  rateLimitsEnabled: hasLimits,
  adminPassword: random(),
  jwtSecret: kept.jwtSecret,
  plcRotationKeyK256PrivateKeyHex: kept.rotationKey,
})
await pds.ctx.sequencer.start()
const { tokenManager, clientManager } = pds.ctx.oauthProvider

const levers = {
  setTokenLife(ms) {
    tokenManager.tokenMaxAge = ms
  },
  grants: (did) =>
    pds.ctx.accountManager.db.db.selectFrom('token').selectAll().where('did', '=', did).execute(),
  async revoke(did) {
    for (const { tokenId } of await levers.grants(did)) await tokenManager.deleteToken(tokenId)
  },
  forgetJwks: (url) => clientManager.jwks.delStored(url),
  changeHandle: (did, handle) => pds.ctx.accountManager.updateHandle(did, handle),
}
process.on('message', async ({ id, lever, args }) => {
  try {
    process.send({ id, result: await levers[lever](...args) })
  } catch (error) {
    process.send({ id, error: error.stack })
  }
})
process.send({ plcPort, pdsPort: await listen(pds.app) })
