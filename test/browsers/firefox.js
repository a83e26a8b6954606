// Firefox takes WebDriver's commands over its own socket, Marionette. geckodriver only translates
// between that and HTTP, and Debian has no package of it.
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { findProgram } from '../../scripts/programs.js'
import { freePort, scratch } from '../support/util.js'
import { Page } from './page.js'
import { startProgram } from './program.js'

const COMMANDS = {
  navigate: 'WebDriver:Navigate',
  back: 'WebDriver:Back',
  execute: 'WebDriver:ExecuteScript',
  click: 'WebDriver:ElementClick',
  type: 'WebDriver:ElementSendKeys',
}

/** They are set before the start, because Firefox calls its maker's servers at once. */
function preferences(port, proxyPort) {
  const all = {
    'marionette.port': port,
    'network.proxy.type': 1,
    'network.proxy.http': '127.0.0.1',
    'network.proxy.http_port': proxyPort,
    'network.proxy.ssl': '127.0.0.1',
    'network.proxy.ssl_port': proxyPort,
    'network.proxy.failover_direct': false,
    'network.proxy.allow_bypass': false,
    // Some look-ups are made in spite of a proxy.
    'network.dns.forceResolve': '127.0.0.1',
    'network.dns.native_https_query': false,
    'network.trr.mode': 5,
    'network.captive-portal-service.enabled': false,
    'network.connectivity-service.enabled': false,
  }
  return Object.entries(all)
    .map(([name, value]) => `user_pref("${name}", ${JSON.stringify(value)});\n`)
    .join('')
}

/** Each message is its length in bytes, a colon and JSON. */
async function* messagesOf(socket) {
  let unread = Buffer.alloc(0)
  for await (const chunk of socket) {
    unread = Buffer.concat([unread, chunk])
    while (unread.includes(':')) {
      const start = unread.indexOf(':') + 1
      const end = start + Number.parseInt(unread.toString('ascii', 0, start), 10)
      if (unread.length < end) break
      yield JSON.parse(unread.subarray(start, end))
      unread = unread.subarray(end)
    }
  }
}

/** Gives a function that sends a command. Each must be answered before the next is sent. */
async function openMarionette(port) {
  const socket = connect(port, '127.0.0.1')
  await once(socket, 'connect')
  const messages = messagesOf(socket)
  // The greeting.
  await messages.next()
  let count = 0
  return async (name, parameters = {}) => {
    const message = JSON.stringify([0, ++count, name, parameters])
    socket.write(`${Buffer.byteLength(message)}:${message}`)
    const { done, value } = await messages.next()
    if (done) throw new Error('Firefox has stopped')
    const [, , failure, result] = value
    if (failure) throw new Error(`${failure.error}: ${failure.message}`)
    return result?.value
  }
}

export async function startFirefox(t, proxyPort) {
  const home = scratch()
  const port = await freePort()
  writeFileSync(`${home}/user.js`, preferences(port, proxyPort))
  const command = [findProgram('firefox'), '--headless', '--marionette', '--profile', home]
  await startProgram(t, command, { port, env: { HOME: home, TMPDIR: home } })
  const send = await openMarionette(port)
  await send('WebDriver:NewSession', { acceptInsecureCerts: true })
  return new Page((command, parameters) => send(COMMANDS[command], parameters))
}
