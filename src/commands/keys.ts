import { steps } from '../../migrations/steps.js'
import type { Config } from '../config/config.js'
import { withStore } from '../drivers/drivers.js'
import { deriveSecrets } from '../lib/secrets.js'
import { readFormat } from '../store/migrate.js'
import { takeInventory } from './inventory.js'

export async function keysCommand(config: Config, reseal: boolean): Promise<string[]> {
  // The secret is then an invented one, which no stored record would match.
  if (config.missingKeys.includes('SECRETS')) throw new Error('SECRETS is not set')
  const secrets = deriveSecrets(config.secrets)
  const { grants, records, cookies, withOidcKey, unreadable, resealed } = await withStore(
    config,
    async (store) => {
      await readFormat(store, steps.length)
      return takeInventory(store, secrets, reseal)
    },
  )
  const rows = (
    setting: string,
    known: string[],
    found: Iterable<string>,
    counts: (id: string) => string,
  ): string[] =>
    [...new Set([...known, ...found])].map((id, index) => {
      return `${known.includes(id) ? `${setting} ${index + 1}` : `Not in ${setting}`} (${id}): ${counts(id)}`
    })
  const kids = config.clientKeys.map(({ kid }) => kid)
  const secretIds = secrets.map(({ id }) => id)
  function onSecret(id: string): string {
    const counts = `${records.get(id) ?? 0} records, ${cookies.get(id) ?? 0} cookies`
    return withOidcKey.has(id) ? `${counts}, and its own key for ID tokens` : counts
  }
  return [
    ...rows('CLIENT_KEYS', kids, grants.keys(), (kid) => `${grants.get(kid) ?? 0} grants`),
    ...rows('SECRETS', secretIds, [...records.keys(), ...cookies.keys()], onSecret),
    `Unreadable: ${unreadable} records`,
    ...(reseal ? [`Resealed: ${resealed} records`] : []),
  ]
}
