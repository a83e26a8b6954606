import { timingSafeEqual } from 'node:crypto'
import type { FastifyInstance } from 'fastify'
import { bearerIn } from '../callers/credentials.js'
import type { Config } from '../config/config.js'
import { notFound } from '../http/replies.js'
import { applyRouteDefaults } from '../http/route-defaults.js'
import { createServer } from '../http/server.js'
import type { Background } from '../lib/background.js'
import { BffError } from '../lib/errors.js'
import { sha256 } from '../lib/ids.js'
import type { Meter } from '../lib/meter.js'

interface ListenerParts {
  config: Config
  background: Background
  meter?: Meter
}

/**
 * Makes the second listener, which opens and closes with `app`, and on which every route but
 * `/metrics` needs one of INTERNAL_KEYS. The public listener knows nothing of those keys, and this
 * one nothing of cookies.
 */
export function createInternalListener(
  app: FastifyInstance,
  { config, background, meter }: ListenerParts,
): FastifyInstance {
  const internal = createServer(app.log, [])
  applyRouteDefaults(internal, { log: app.log, meter })
  internal.setNotFoundHandler(notFound)
  // Hashes have one length, so the comparison does not give away even the length of a key.
  const keys = config.internalKeys.map((key) => Buffer.from(sha256(key)))
  internal.addHook('onRequest', async (request) => {
    if (request.routeOptions.url === '/metrics') return
    const given = Buffer.from(sha256(bearerIn(request.headers.authorization) ?? ''))
    if (!keys.map((key) => timingSafeEqual(key, given)).includes(true)) {
      throw new BffError(
        'AuthenticationRequired',
        'Send one of INTERNAL_KEYS as "Authorization: Bearer <key>"',
      )
    }
  })
  const address = { host: config.internalHost, port: config.internalPort }
  app.addHook('onReady', async () => void (await internal.listen(address)))
  // Closing counts as background work, so this listener's calls finish before the store is closed.
  app.addHook('preClose', async () => void background.run(internal.close()))
  return internal
}
