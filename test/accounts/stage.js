// Two instances on one store against the real PDS, with a backend for each.
import { readConfig } from '../../dist/src/config/config.js'
import { withStore } from '../../dist/src/drivers/drivers.js'
import { randomId } from '../../dist/src/lib/ids.js'
import { deriveSecrets } from '../../dist/src/lib/secrets.js'
import { createBackendClient } from '../../dist/src/server/server.js'
import { unseal } from '../../dist/src/store/seal.js'
import { deploy, onFolder, production } from '../support/bff.js'
import { approve, Browser, loginError } from '../support/browser.js'
import { freePort } from '../support/util.js'

export const JSON_PLEASE = { accept: 'application/json' }

export async function stage(t, { network, redis }, store, more) {
  const INTERNAL_KEYS = randomId()
  const settings = {
    ...production(redis),
    ...(store === 'folder' && onFolder()),
    INTERNAL_KEYS,
    BACKGROUND_DAYS: '30',
    ...more,
  }
  const instances = []
  for (const _ of [1, 2])
    instances.push(...(await deploy(t, network, { ...settings, INTERNAL_PORT: await freePort() })))
  const [a, b] = instances
  const [backend, backendAtB] = instances.map((one) =>
    createBackendClient({
      url: `http://127.0.0.1:${one.settings.INTERNAL_PORT}`,
      key: INTERNAL_KEYS,
    }),
  )
  async function signedIn(parameters) {
    const account = await network.createAccount()
    return { account, did: account.did, browser: await new Browser(a).signIn(account, parameters) }
  }
  return { a, b, backend, backendAtB, signedIn }
}

/** Everything up to the callback of a background grant, whose address it gives. */
export async function askForBackground(browser, account, more) {
  const started = await browser.post(
    '/login',
    { background: true, did: account.did, ...more },
    JSON_PLEASE,
  )
  if (started.status !== 200) throw new Error(`it did not start: ${started.text}`)
  return approve(started.json.url, account)
}

export async function allowBackground(browser, account, more) {
  const failure = loginError(await browser.get(await askForBackground(browser, account, more)))
  if (failure) throw new Error(`the background grant failed: ${failure}`)
}

/** `200`, or the status with the error's name and reason. */
export async function callAs(backend, did, options) {
  const response = await backend.account(did, options).fetch('/xrpc/com.atproto.server.getSession')
  const { error, reason } = await response.json()
  return [response.status, error, reason].filter(Boolean).join(' ')
}

/** Every stored record, opened, by its key. */
export function openRecords({ settings }) {
  const config = readConfig({ ...settings, INTERNAL_PORT: `${settings.INTERNAL_PORT}` })
  const secrets = deriveSecrets(config.secrets)
  return withStore(config, async (store) => {
    const records = {}
    for await (const key of store.keys()) {
      const stored = /^(account|index):/.test(key) ? undefined : await store.get(key)
      if (stored) records[key] = unseal(secrets, key, stored) ?? stored
    }
    return records
  })
}
