// How long a person waits at each step when the upstreams are far away, for us and for both peers.
import { createServerClient } from '../dist/src/server/server.js'
import { Browser } from '../test/support/browser.js'
import { sleep } from '../test/support/util.js'
import { DELAY, startDistantNetwork } from './distant-network.js'
import { median, report } from './report.js'
import { launch } from './rig.js'

const REPEATS = 5
const PAUSE = 12_000
const SUBJECTS = {
  ours: {},
  atcute: { PEER: 'atcute' },
  official: { PEER: 'official' },
  'ours, entryway': { hasEntryway: true },
}
const STEPS = {
  start: 'Start a sign-in, at a server seen recently',
  coldStart: 'Start a sign-in, on a new instance',
  callback: 'The callback',
  refresh: 'First call after the token has expired',
  coldRefresh: 'The same on a new instance',
}

async function startSubject({ PEER, hasEntryway = false }) {
  const network = await startDistantNetwork({ hasEntryway })
  const server = await launch({ ...network.settings, PEER }, { file: PEER && 'peer.js' })
  network.fake.hosts.set(new URL(server.url).host, () => server.port)
  return { network, server }
}

async function timed(network, send) {
  const startedAt = performance.now()
  const reply = await send()
  const wait = { ms: performance.now() - startedAt, trips: network.longestChain(startedAt) }
  if (reply.status >= 400 || reply.location?.includes('login_error'))
    throw new Error(`a step failed with ${reply.status}: ${reply.location ?? reply.text}`)
  // Work that goes on after the reply must not overlap the next step.
  await sleep(2 * DELAY)
  return { ...wait, reply }
}

/** Signs in a new account by its handle, with an access token that lasts one second. */
async function signIn({ network, server }) {
  const [account, browser] = [network.fake.createAccount(), new Browser(server)]
  network.fake.tokenLife = 1
  const start = await timed(network, () => browser.start(account.handle))
  const address = await network.approve(start.reply.json.url, account)
  return { browser, start, callback: await timed(network, () => browser.get(address)) }
}

async function callWithExpiredToken({ network }, browser) {
  network.fake.tokenLife = 3600
  const before = network.fake.refreshes().length
  const wait = await timed(network, () => browser.whoAmI())
  const refreshes = network.fake.refreshes().length - before
  if (refreshes !== 1) throw new Error(`a call with an expired token made ${refreshes} refreshes`)
  return wait
}

/** Gives the waits of each step, and a browser that is signed in. */
async function measure(subject) {
  const [warm, cold, refresh, coldRefresh] = [[], [], [], []]
  for (let turn = 0; turn < REPEATS; turn++) {
    await subject.server.restart()
    cold.push(await signIn(subject))
  }
  for (let turn = 0; turn < REPEATS; turn++) warm.push(await signIn(subject))
  const spare = await signIn(subject)
  await sleep(1000)
  // Not counted: this call shows the instance the PDS's nonce.
  await callWithExpiredToken(subject, spare.browser)
  for (const { browser } of warm) refresh.push(await callWithExpiredToken(subject, browser))
  for (const { browser } of cold) {
    await subject.server.restart()
    coldRefresh.push(await callWithExpiredToken(subject, browser))
  }
  const [start, callback] = [warm.map((one) => one.start), warm.map((one) => one.callback)]
  const coldStart = cold.map((one) => one.start)
  return { waits: { start, coldStart, callback, refresh, coldRefresh }, browser: spare.browser }
}

async function connectionsAfterPause({ network, browser }) {
  network.nameNoKeepAliveTime()
  const call = () => timed(network, () => browser.whoAmI())
  // A new process has no connection on which a time was named before.
  await browser.bff.restart()
  await call()
  await sleep(PAUSE)
  const before = network.connections()
  await call()
  return network.connections() - before
}

/** A page of an app in front of us that shows a name and an avatar, viewed again. */
async function laterPageViews({ network, server, browser }) {
  const helper = createServerClient({ url: `http://127.0.0.1:${server.port}` })
  const record = { displayName: 'A name', avatar: { ref: { $link: 'bafkreiavatar' } } }
  network.fake.pds.on('getRecord', (call) => call.reply(200, { value: record }))
  async function view() {
    const account = await helper.account({ method: 'GET', headers: { cookie: browser.cookie } })
    const { displayName, avatar } = await account.profile({ maxAge: 60 })
    if (!displayName || !avatar) throw new Error('the page has no profile to show')
    return { status: 200 }
  }
  await view()
  const views = []
  for (let turn = 0; turn < REPEATS; turn++) views.push(await timed(network, view))
  return views
}

export async function waits() {
  const row = (name, cells) => report(name, cells.map((cell) => `${cell}`.padEnd(14)).join(' '))
  const summary = (list) =>
    `${Math.round(median(list.map(({ ms }) => ms)))} (${median(list.map(({ trips }) => trips))})`
  const subjects = []
  for (const options of Object.values(SUBJECTS)) {
    const subject = await startSubject(options)
    subjects.push({ ...subject, ...(await measure(subject)) })
  }
  row(`Waits in ms (requests in a row), ${DELAY} ms each`, Object.keys(SUBJECTS))
  for (const [step, name] of Object.entries(STEPS)) {
    const cells = subjects.map((subject) => summary(subject.waits[step]))
    row(name, cells)
  }
  row('A later view of a page with a profile', [summary(await laterPageViews(subjects[0]))])
  row(
    `New connections after a ${PAUSE / 1000} s pause`,
    await Promise.all(subjects.map(connectionsAfterPause)),
  )
  for (const { server, network } of subjects) {
    await server.stop()
    network.close()
  }
}
