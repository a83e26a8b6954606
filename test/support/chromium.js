import { chromium } from 'playwright-core'
import { findProgram } from '../../scripts/programs.js'
import { relay, relayUpgrade, startServer } from './server.js'

/**
 * Real Chromium, which can reach only loopback. Names in `network.hosts` go through a TLS
 * terminator.
 */
export async function startChromium(t, network) {
  const portOf = ({ headers }) => network.hosts.get(headers.host)()
  const onUpgrade = (request, socket) => relayUpgrade(request, socket, portOf(request))
  const terminator = await startServer((call) => relay(call, portOf(call)), {
    tls: true,
    onUpgrade,
  })
  const rules = `MAP *.bff-suite.net 127.0.0.1:${terminator.port}, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`
  const browser = await chromium.launch({
    executablePath: findProgram('chromium'),
    args: [
      `--host-resolver-rules=${rules}`,
      '--ignore-certificate-errors',
      '--disable-quic',
      '--disable-gpu',
    ],
  })
  t.teardown(async () => {
    await browser.close()
    terminator.close()
  })
  /** A page in a browser profile of its own. */
  return async (options) => {
    const context = await browser.newContext(options)
    context.setDefaultTimeout(60_000)
    return context.newPage()
  }
}

/** On the PDS's own pages. */
export async function consent(page, account, button = 'Authorize') {
  await page.locator('input[name=password]').fill(account.password)
  await page.keyboard.press('Enter')
  await page.getByRole('button', { name: button }).click()
}

/** A new page with the cookies of an HTTP `Browser`, which is quicker than the consent screen. */
export async function pageWith(newPage, { bff, cookies }, options) {
  const page = await newPage(options)
  const all = [...cookies].map(([name, value]) => ({
    name,
    value,
    url: bff.url,
    httpOnly: true,
    sameSite: 'Lax',
  }))
  await page.context().addCookies(all)
  return page
}
