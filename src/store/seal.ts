import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto'
import type { Secrets } from '../lib/secrets.js'

const IV_BYTES = 12
const TAG_BYTES = 16

/**
 * Encrypts a record as `<secret id>.<base64url of iv, ciphertext, tag>`. The name of its key in the
 * store is authenticated too, so that someone who can write to the store cannot move a record under
 * another name.
 */
export function seal([secret]: Secrets, key: string, text: string): string {
  const iv = randomBytes(IV_BYTES)
  const cipher = createCipheriv('aes-256-gcm', secret.storageKey, iv).setAAD(Buffer.from(key))
  const bytes = Buffer.concat([iv, cipher.update(text), cipher.final(), cipher.getAuthTag()])
  return `${secret.id}.${bytes.toString('base64url')}`
}

export function secretIdOf(sealed: string): string {
  return sealed.slice(0, 8)
}

/** Undefined when the secret is unknown or the value was altered. */
export function unseal(secrets: Secrets, key: string, sealed: string): string | undefined {
  const secret = secrets.find(({ id }) => id === secretIdOf(sealed))
  if (!secret) return undefined
  try {
    const bytes = Buffer.from(sealed.slice(9), 'base64url')
    const iv = bytes.subarray(0, IV_BYTES)
    const decipher = createDecipheriv('aes-256-gcm', secret.storageKey, iv, {
      authTagLength: TAG_BYTES,
    })
    decipher.setAAD(Buffer.from(key)).setAuthTag(bytes.subarray(-TAG_BYTES))
    const text = decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)).toString()
    decipher.final()
    return text
  } catch {
    return undefined
  }
}
