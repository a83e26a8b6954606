import { bff, call } from './api.js'
import { discardDraft } from './composer.js'
import { $, button, caption, element, fill, handler, noteList, say, when } from './ui.js'

let shown

export async function showDevices(account) {
  if (account?.did !== shown?.did) fill($('#devices'), [])
  shown = account
  if (!account) return
  $('#everywhere').ariaLabel = $('#confirm-yes').ariaLabel =
    `Sign out everywhere as @${account.handle}`
  $('#confirm-who').textContent = `@${account.handle}`
  const list = await call(account, '/session/devices').catch(console.error)
  // The person may have switched accounts while the answer was on its way.
  if (account !== shown) return
  if (!list) return noteList('devices', 'Your devices could not be read.')
  noteList('devices')
  const rows = list.devices
    .toSorted((a, b) => b.current - a.current)
    .map((device) => deviceRow(account, device))
  fill($('#devices'), rows)
}

function deviceRow(account, { id, current, userAgent, createdAt }) {
  const title = deviceName(userAgent)
  if (current) return element('li', { className: 'row' }, caption(title, 'This device'))
  const signOut = async () => {
    await call(account, `/session/devices/${id}`, 'DELETE')
    await showDevices(shown)
    say(`Signed out ${title}.`)
  }
  // The time tells two devices of one kind apart.
  const name = `Sign out ${title}, signed in since ${when(createdAt)}`
  const control = button({ id: `device-${id}`, text: 'Sign out', name }, signOut)
  return element('li', { className: 'row' }, caption(title, `Since ${when(createdAt)}`), control)
}

function deviceName(userAgent) {
  const first = (...names) => names.find((name) => userAgent.includes(name))
  const browser = first('Firefox', 'Edg', 'Chrome', 'Safari')?.replace('Edg', 'Edge')
  const system = first('iPhone', 'iPad', 'Android', 'Windows', 'Mac', 'Linux')
  return [browser, system].filter(Boolean).join(' on ') || userAgent || 'Unknown device'
}

$('#devices-again').onclick = () => showDevices(shown)

$('#everywhere').onclick = () => $('#confirm').showModal()

$('#confirm-yes').onclick = handler(async () => {
  const { did, handle } = shown
  $('#confirm').close()
  await bff.signOut({ did, everywhere: true })
  discardDraft(did)
  say(`Signed out @${handle} everywhere.`)
})
