import type { FastifyInstance } from 'fastify'
import { BffError } from '../lib/errors.js'
import { FORMAT_KEY } from '../store/migrate.js'
import type { Store } from '../store/store.js'

export function healthRoutes(app: FastifyInstance, store: Store): void {
  let isClosing = false
  app.addHook('preClose', async () => {
    isClosing = true
  })
  app.get('/healthz', { schema: { summary: 'The process lives' } }, async () => ({ status: 'ok' }))
  app.get('/readyz', { schema: { summary: 'The instance can serve' } }, async () => {
    if (isClosing) throw new BffError('Overloaded', 'This instance is shutting down')
    await store.get(FORMAT_KEY)
    return { status: 'ok' }
  })
}
