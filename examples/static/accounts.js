import { bff } from './api.js'
import { $, button, caption, element, fill, handler, say } from './ui.js'

const profiles = new Map()

/**
 * An avatar and a name. The handle and its initial stand in until the profile arrives, and stay if
 * there is none.
 */
export function person(did, handle) {
  const avatar = element(
    'span',
    { className: 'avatar', ariaHidden: 'true' },
    handle[0].toUpperCase(),
  )
  const text = caption(`@${handle}`)
  if (!profiles.has(did)) profiles.set(did, readProfile(did))
  profiles.get(did).then(({ displayName, avatar: src }) => {
    if (src)
      avatar.append(element('img', { src, alt: '', onerror: ({ target }) => target.remove() }))
    if (displayName) text.replaceWith(caption(displayName, `@${handle}`))
  })
  return element('div', { className: 'person' }, avatar, text)
}

/** The page works without a profile, so a failure only means that the next drawing asks again. */
async function readProfile(did) {
  try {
    return await bff.account(did).profile()
  } catch {
    profiles.delete(did)
    return {}
  }
}

export function showAccounts(accounts) {
  $('#accounts-card').hidden = $('#sign-out').hidden = accounts.length === 0
  $('#sign-out').textContent = accounts.length > 1 ? 'Sign out all' : 'Sign out'
  $('#sign-out').ariaLabel =
    accounts.length === 1 ? `Sign out @${accounts[0].handle}` : 'Sign out all accounts'
  // When the active account has ended, signing in must not replace the others.
  $('#sign-in').search = accounts.length > 0 ? 'add=true' : ''
  fill($('#accounts'), accounts.map(accountRow))
}

function accountRow({ did, handle, active }) {
  const switchTo = async () => {
    await bff.switchAccount(did)
    say(`Switched to @${handle}.`)
  }
  const control = active
    ? element('span', { className: 'badge' }, 'Active')
    : button({ id: `switch-${did}`, text: 'Switch', name: `Switch to @${handle}` }, switchTo)
  return element('li', { className: 'row' }, person(did, handle), control)
}

$('#sign-out').onclick = handler(async () => {
  await bff.signOut()
  say('Signed out.')
})
