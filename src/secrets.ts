import { hkdfSync } from 'node:crypto'

/** What one value of SECRETS is used as. No key serves two purposes. */
export interface Secret {
  /** Public: it marks what was sealed or signed with this secret. */
  id: string
  cookieKey: Buffer
  storageKey: Buffer
}

export type Secrets = [newest: Secret, ...older: Secret[]]

export function deriveSecrets(values: readonly string[]): Secrets {
  return values.map((value) => {
    const derive = (purpose: string): Buffer => Buffer.from(hkdfSync('sha256', value, 'atproto-bff', purpose, 32))
    return { id: derive('id').toString('hex', 0, 4), cookieKey: derive('cookie'), storageKey: derive('storage') }
  }) as Secrets
}
