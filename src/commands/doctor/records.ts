import { steps } from '../../../migrations/steps.js'
import type { Config } from '../../config/config.js'
import { deriveSecrets } from '../../lib/secrets.js'
import { readFormat } from '../../store/migrate.js'
import { type ListableStore, sampleRecords } from '../../store/sample.js'
import type { Report } from './report.js'

/** Checks what is stored, whichever kind of store holds it. */
export async function checkRecords(
  report: Report,
  config: Config,
  store: ListableStore,
): Promise<void> {
  await report.check('The stored format', 'Run the newest version of this program', () =>
    readFormat(store, steps.length),
  )
  // The secret is then an invented one, which no stored record would match.
  if (config.missingKeys.includes('SECRETS')) return
  const afresh = config.redis ? 'REDIS_PREFIX' : 'DATA_DIR'
  const mend = `Put the secret that sealed them back in SECRETS. To start afresh instead, change ${afresh}`
  await report.check('SECRETS opens the stored records', mend, async () => {
    const { tried, unreadable } = await sampleRecords(store, deriveSecrets(config.secrets))
    if (unreadable === 0) return
    if (unreadable === tried) throw new Error(`it opens none of the ${tried} tried`)
    // After a leak, a secret is removed on purpose, and its records stay until they expire.
    report.warn(
      `SECRETS does not open ${unreadable} of ${tried} records tried; \`atproto-bff keys\` counts them all`,
    )
  })
}
