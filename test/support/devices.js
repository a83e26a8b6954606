import { readConfig } from '../../dist/src/config/config.js'
import { openCore } from '../../dist/src/core/open-core.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { createLogger } from '../../dist/src/lib/log.js'
import { generateDpopKey } from '../../dist/src/oauth/dpop.js'
import { clientId } from '../../dist/src/oauth/metadata.js'
import { expiry } from '../../dist/src/sessions/records.js'
import { times } from './util.js'

/**
 * Stores `count` sessions for one account through the product's own code. No server knows their
 * tokens.
 */
export async function storeDevices({ settings }, account, count) {
  const config = readConfig({ ...settings, INTERNAL_PORT: '', MAX_DEVICES: '0' })
  const { sessions, close } = await openCore(config, { log: createLogger('silent') })
  const common = {
    ...account,
    version: 1,
    clientId: clientId(config),
    kid: config.clientKeys[0].kid,
    scope: 'atproto',
  }
  let left = count
  await times(50, async () => {
    while (left-- > 0) {
      const tokens = {
        accessToken: randomId(450),
        refreshToken: randomId(),
        ...expiry(Date.now(), 3600),
      }
      await sessions.signIn(
        { ...common, ...tokens, dpopKey: generateDpopKey() },
        { userAgent: 'A script' },
      )
    }
  })
  await close()
}
