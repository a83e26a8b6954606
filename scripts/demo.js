// The product in development mode, against Bluesky's real PDS on loopback. It needs no internet.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { devNull } from 'node:os'
import { CLI } from '../test/support/bff.js'
import { startNetwork } from '../test/support/network.js'

const network = await startNetwork()
// Nothing here reads the record of calls, which would only grow.
network.pds.calls = network.plc.calls = undefined
for (const name of ['alice', 'bob']) {
  const { handle, password } = await network.createAccount(name)
  console.log(`Sign in as ${handle} with the password ${password}`)
}
// Settings in the environment apply, but not those of a real deployment: its .env or its Redis.
const apart = { ENV_FILE: devNull, REDIS_URL: '', REDIS_URL_FILE: '' }
const env = { CLIENT_NAME: 'the demo', ...process.env, ...apart, ...network.settings }
const server = spawn(process.execPath, [CLI], { env, stdio: 'inherit', detached: true })
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => server.killed || server.kill())
const [code] = await once(server, 'exit')
await network.close()
process.exit(code ?? 1)
