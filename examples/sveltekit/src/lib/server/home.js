// The page's server logic. It takes the helper and the request, so a test needs no framework.
import { newRecordKey } from 'atproto-bff/server'
import { explainLoginError } from 'atproto-bff/words'
import { problemWith, tidy } from '../text.js'

const POSTS = 'app.bsky.feed.post'

/** A draft names its account and its record key, so it is posted as that account, and once. */
function newDraft({ did, handle }) {
  return { did, handle, rkey: newRecordKey(), text: '' }
}

/** What the page shows. `query` is the address's URLSearchParams. */
export async function loadHome(bff, request, query) {
  const failure = query.get('login_error')
  const loginProblem = failure ? explainLoginError(failure) : undefined
  try {
    // Undefined when nobody is signed in. It throws in an outage, which is no sign-out.
    const account = await bff.account(request)
    if (!account) return { loginProblem }
    // The person is still signed in when their PDS is down, so the page does without the profile.
    const profile = await account.profile({ maxAge: 60 }).catch(console.error)
    const person = { did: account.did, handle: account.handle, ...profile }
    const rkey = query.get('posted') ?? ''
    const uri = /^[2-7a-z]{13}$/.test(rkey) ? `at://${account.did}/${POSTS}/${rkey}` : undefined
    return { loginProblem, person, draft: newDraft(account), uri }
  } catch (error) {
    console.error(error)
    return { loginProblem, isOutage: true }
  }
}

/** Posts a form. Gives the draft to show next, with the post's `uri` or a `problem`. */
export async function publish(bff, request, form) {
  const field = (name) => String(form.get(name) ?? '')
  const draft = {
    did: field('did'),
    handle: field('handle'),
    rkey: field('rkey'),
    text: field('text'),
  }
  try {
    // Another tab may have changed the account since this form was shown.
    const account = await bff.account(request, { did: draft.did })
    if (!account) {
      const problem = `@${draft.handle} is no longer the account in use. Your text is kept.`
      return { draft, problem, needsSignIn: true }
    }
    const problem = problemWith(draft.text)
    if (problem) return { draft, problem }
    const record = { text: tidy(draft.text), createdAt: new Date().toISOString() }
    const { uri } = await account.create({ collection: POSTS, rkey: draft.rkey, record })
    return { draft: newDraft(account), uri }
  } catch (error) {
    if (error.name === 'RecordExists') {
      const problem = 'An earlier version was already posted. Press Post to publish this one too.'
      return { draft: { ...draft, rkey: newRecordKey() }, problem }
    }
    console.error(error)
    return { draft, problem: explainFailure(error.name) }
  }
}

/** Where a plain form goes after a post, so that a reload sends nothing. */
export function addressAfter(uri) {
  return `/?posted=${uri.split('/').at(-1)}`
}

/** An error's own message is written for developers. */
function explainFailure(name) {
  switch (name) {
    case 'InvalidRequest':
      return "Your account's server refused this post."
    case 'ScopeMissingError':
      return 'This app does not have your permission to post.'
    case 'RateLimitExceeded':
      return 'Too many tries. Your text is kept, so wait a minute.'
    default:
      return 'The service is unavailable. Your text is kept, so try again shortly.'
  }
}
