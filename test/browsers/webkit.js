import { findProgram } from '../../scripts/programs.js'
import { freePort, scratch } from '../support/util.js'
import { Page } from './page.js'
import { startProgram } from './program.js'

const PATHS = {
  navigate: () => '/url',
  back: () => '/back',
  execute: () => '/execute/sync',
  click: (id) => `/element/${id}/click`,
  type: (id) => `/element/${id}/value`,
}

async function post(url, body) {
  const response = await fetch(url, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  })
  const { value } = await response.json()
  if (!response.ok) throw new Error(`${value.error}: ${value.message}`)
  return value
}

/** WebKitGTK's MiniBrowser. It has no headless mode, so it gets a display of its own. */
export async function startWebKit(t, proxyPort) {
  const home = scratch()
  const port = await freePort()
  const driver = [findProgram('WebKitWebDriver'), '--host=127.0.0.1', `--port=${port}`]
  await startProgram(t, [findProgram('xvfb-run'), '--auto-servernum', ...driver], {
    port,
    env: { HOME: home, TMPDIR: home, WEBKIT_DISABLE_COMPOSITING_MODE: '1' },
  })
  // WebDriver's own `proxy` capability fails the TLS handshake.
  const args = [
    '--automation',
    `--proxy=http://127.0.0.1:${proxyPort}`,
    '--ignore-host=localhost',
    '--ignore-host=127.0.0.1',
  ]
  const alwaysMatch = { acceptInsecureCerts: true, 'webkitgtk:browserOptions': { args } }
  const sessions = `http://127.0.0.1:${port}/session`
  const { sessionId } = await post(sessions, { capabilities: { alwaysMatch } })
  return new Page((command, { id, ...body } = {}) =>
    post(`${sessions}/${sessionId}${PATHS[command](id)}`, body),
  )
}
