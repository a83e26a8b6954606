// Stores sessions through the product's own code, each for its own account and key, and writes
// their cookies to a file.
import { writeFileSync } from 'node:fs'
import { readConfig } from '../dist/src/config/config.js'
import { openCore } from '../dist/src/core/open-core.js'
import { randomId } from '../dist/src/lib/ids.js'
import { createLogger } from '../dist/src/lib/log.js'
import { generateDpopKey } from '../dist/src/oauth/dpop.js'
import { clientId } from '../dist/src/oauth/metadata.js'
import { expiry } from '../dist/src/sessions/records.js'
import { randomDid } from '../test/support/fake-network.js'
import { times } from '../test/support/util.js'

const [count, file, pds] = process.argv.slice(2)
const log = createLogger('silent')
const { config, sessions, cookies, close } = await openCore(readConfig(process.env), { log })
await cookies.ready()
const userAgent =
  'Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36'
const lines = []
let left = Number(count)
await times(200, async () => {
  while (left-- > 0) {
    const grant = {
      did: randomDid(),
      handle: `${randomId(9)}.bsky.social`,
      pds,
      issuer: 'https://bsky.social',
      version: 1,
      clientId: clientId(config),
      kid: config.clientKeys[0].kid,
      dpopKey: generateDpopKey(),
      scope: config.scope.join(' '),
      // About as long as the reference server's tokens.
      accessToken: randomId(450),
      refreshToken: randomId(51),
      ...expiry(Date.now(), 3600),
    }
    const sessionId = await sessions.signIn(grant, { userAgent, cookieSecret: cookies.secretId })
    cookies.setSession({ header: (_name, value) => lines.push(value.split(';')[0]) }, sessionId)
  }
})
writeFileSync(file, lines.join('\n'))
await close()
