import { showAccounts } from './accounts.js'
import { bff, explain } from './api.js'
import { showComposer } from './composer.js'
import { showDevices } from './devices.js'
import { showLinks } from './links.js'
import { showPosts } from './posts.js'
import { $, keepingFocus, report, warn } from './ui.js'

// This runs after the first read, and whenever this tab or another signs in, signs out or switches.
bff.onChange(({ session, accounts, ended }) => {
  // `api` is pinned, so that a call goes out as the account on the screen even if another tab has
  // just switched.
  const account = session && {
    did: session.did,
    handle: session.handle,
    api: bff.account(session.did),
  }
  $('#confirm').close()
  keepingFocus(() => {
    $('#welcome').hidden = Boolean(session)
    for (const card of document.querySelectorAll('[data-signed-in]')) card.hidden = !session
    showAccounts(accounts)
    showComposer(account)
    showLinks(account, session)
  })
  showPosts(account).catch(report)
  showDevices(account).catch(report)
  if (ended)
    warn(
      `@${ended.handle} was signed out${ended.reason === 'ended_elsewhere' ? ' from elsewhere' : ''}.`,
    )
})

const failure = bff.loginError()
if (failure) warn(explain(failure))
// A rejection is an outage and not a sign-out, so the page does not offer to sign in.
bff
  .read()
  .catch(() => warn('We cannot tell who is signed in at the moment. Reload the page to try again.'))
