import { deriveSecrets } from '../../dist/src/lib/secrets.js'
import { seal, unseal } from '../../dist/src/store/seal.js'

/** Changes every stored record of one kind, as the passing of time would. */
export async function rewriteRecords(redis, { settings: { SECRETS, REDIS_PREFIX } }, kind, change) {
  const secrets = deriveSecrets([SECRETS])
  for (const [full, sealed] of Object.entries(await redis.dump(`${REDIS_PREFIX}${kind}:*`))) {
    const key = full.slice(REDIS_PREFIX.length)
    const stored = JSON.parse(unseal(secrets, key, sealed))
    const record = { ...stored, ...(typeof change === 'function' ? change(stored) : change) }
    await redis.call('set', full, seal(secrets, key, JSON.stringify(record)), 'KEEPTTL')
  }
}
