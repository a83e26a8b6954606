import { bff } from './api.js'
import { discardDraft } from './composer.js'
import { person } from './person.js'
import { $, button, element, fill, handler, say } from './ui.js'

let listed = []

/** `ended` are the accounts that were signed out unasked. */
export function showAccounts(accounts, ended) {
  listed = [...accounts, ...ended]
  $('#accounts-card').hidden = listed.length === 0
  $('#sign-out').hidden = accounts.length === 0
  $('#sign-out').textContent = accounts.length > 1 ? 'Sign out all' : 'Sign out'
  $('#sign-out').ariaLabel =
    accounts.length === 1 ? `Sign out @${accounts[0].handle}` : 'Sign out all accounts'
  // When the active account has ended, signing in must not replace the others.
  $('#sign-in').search = accounts.length > 0 ? 'add=true' : ''
  const rows = accounts.map((account) => accountRow(account, accounts.length > 1))
  fill($('#accounts'), [...ended.map(endedRow), ...rows])
}

async function signOut(did, handle) {
  await bff.signOut({ did })
  discardDraft(did)
  say(`Signed out @${handle}.`)
}

function accountRow({ did, handle, active }, hasOthers) {
  const switchTo = async () => {
    await bff.switchAccount(did)
    say(`Switched to @${handle}.`)
  }
  const control = active
    ? element('span', { className: 'badge' }, 'Active')
    : button({ id: `switch-${did}`, text: 'Switch', name: `Switch to @${handle}` }, switchTo)
  const leave = button({ id: `leave-${did}`, text: 'Sign out', name: `Sign out @${handle}` }, () =>
    signOut(did, handle),
  )
  return element('li', { className: 'row' }, person(did, handle), control, hasOthers && leave)
}

function endedRow({ did, handle, reason }) {
  const where = reason === 'ended_elsewhere' ? ' from elsewhere' : ''
  return element(
    'li',
    { className: 'row' },
    element('span', { role: 'alert' }, `@${handle} was signed out${where}.`),
    button({ id: `continue-${did}`, text: 'Continue', name: `Continue as @${handle}` }, () =>
      bff.signIn(did, { add: true }),
    ),
    button({ id: `forget-${did}`, text: 'Forget', name: `Forget @${handle}` }, () =>
      signOut(did, handle),
    ),
  )
}

$('#sign-out').onclick = handler(async () => {
  const leaving = listed
  await bff.signOut()
  for (const { did } of leaving) discardDraft(did)
  say('Signed out.')
})
