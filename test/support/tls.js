import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

/**
 * A throwaway certificate. The names look ordinary, as the PDS demands, but are never looked up.
 */
export function certificate() {
  const folder = fileURLToPath(new URL('../../.cache/tls', import.meta.url))
  const [path, keyPath] = [`${folder}/cert.pem`, `${folder}/key.pem`]
  if (!existsSync(path)) {
    mkdirSync(folder, { recursive: true })
    const names = 'subjectAltName=DNS:*.bff-suite.net,DNS:localhost,IP:127.0.0.1'
    const flags = 'req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN=tests'.split(' ')
    execFileSync('openssl', [...flags, '-addext', names, '-keyout', keyPath, '-out', path], {
      stdio: 'pipe',
    })
  }
  return { path, keyPath, cert: readFileSync(path), key: readFileSync(keyPath) }
}
