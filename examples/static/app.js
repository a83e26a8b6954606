import { showAccounts } from './accounts.js'
import { bff, explainLoginError } from './api.js'
import { showComposer } from './composer.js'
import { showDevices } from './devices.js'
import { showLinks } from './links.js'
import { showPosts } from './posts.js'
import { $, keepingFocus } from './ui.js'

// This runs after the first read, and whenever this tab or another signs in, signs out or switches.
bff.onChange(({ session, accounts, ended, othersEnded = [] }) => {
  // `api` is pinned, so that a call goes out as the account on the screen even if another tab has
  // just switched.
  const account = session && {
    did: session.did,
    handle: session.handle,
    api: bff.account(session.did),
  }
  $('#confirm').close()
  $('#outage').textContent = ''
  keepingFocus(() => {
    $('#welcome').hidden = Boolean(session)
    for (const card of document.querySelectorAll('[data-signed-in]')) card.hidden = !session
    showAccounts(accounts, ended ? [ended, ...othersEnded] : othersEnded)
    showComposer(account, ended)
    showLinks(account, session)
  })
  showPosts(account)
  showDevices(account)
})

// A rejection is an outage and not a sign-out, so the page does not offer to sign in.
bff.read().catch(() => {
  $('#outage').textContent =
    'We cannot tell who is signed in at the moment. Reload the page to try again.'
})

// This has a place of its own on the page, so that no later message replaces it.
const failure = bff.loginError()
if (failure) {
  const { language, text } = await explainLoginError(failure)
  Object.assign($('#login-problem'), { lang: language, textContent: text })
}
