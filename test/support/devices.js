import pLimit from 'p-limit'
import { readConfig } from '../../dist/src/config/config.js'
import { openCore } from '../../dist/src/core/open-core.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { createLogger } from '../../dist/src/lib/log.js'
import { generateDpopKey } from '../../dist/src/oauth/dpop.js'
import { clientId } from '../../dist/src/oauth/metadata.js'
import { expiry } from '../../dist/src/sessions/records.js'

/**
 * Stores a session for each account through the product's own code, and gives the cookies. Unless
 * an account has tokens of its own, no server knows them.
 */
export async function storeSessions({ settings }, accounts) {
  const given = readConfig({ ...settings, INTERNAL_PORT: '', MAX_DEVICES: '0' })
  const { config, sessions, cookies, close } = await openCore(given, {
    log: createLogger('silent'),
  })
  await cookies.ready()
  const common = {
    version: 1,
    clientId: clientId(config),
    kid: config.clientKeys[0].kid,
    scope: 'atproto',
    pds: 'http://localhost:9',
  }
  const lines = await pLimit(50).map(accounts, async (account) => {
    const tokens = {
      accessToken: randomId(450),
      refreshToken: randomId(),
      ...expiry(Date.now(), 3600),
    }
    const grant = { ...common, ...tokens, dpopKey: generateDpopKey(), ...account }
    const sessionId = await sessions.signIn(grant, {
      userAgent: 'A script',
      cookieSecret: cookies.secretId,
    })
    return cookies.setSession({ header() {} }, sessionId)
  })
  await close()
  return lines.map((line) => line.split(';')[0])
}

export const storeDevices = (bff, account, count) => storeSessions(bff, Array(count).fill(account))
