import { fail } from '@sveltejs/kit'
import { bff, prefix } from '$lib/server/bff.js'

export async function load({ request, setHeaders }) {
  // The page differs for each visitor, so no cache may keep it.
  setHeaders({ 'cache-control': 'private, no-store' })
  try {
    // Undefined when nobody is signed in. It throws in an outage, which must not look like a
    // sign-out.
    const account = await bff.account(request)
    if (!account) return { prefix }
    // The person is still signed in when their PDS is down, so the page does without the profile.
    const profile = await account.profile({ maxAge: 60 }).catch(console.error)
    return { prefix, person: { handle: account.handle, ...profile } }
  } catch (error) {
    console.error(error)
    return { isOutage: true }
  }
}

export const actions = {
  async default({ request }) {
    const text = String((await request.formData()).get('text') ?? '')
    try {
      const account = await bff.account(request)
      if (!account) return fail(401, { text, error: 'You are not signed in.' })
      const record = { text, createdAt: new Date().toISOString() }
      const response = await account.fetch('/xrpc/com.atproto.repo.createRecord', {
        method: 'POST',
        headers: { 'content-type': 'application/json' },
        body: JSON.stringify({ repo: account.did, collection: 'app.bsky.feed.post', record }),
      })
      const { uri, error, message } = await response.json()
      if (response.ok) return { uri }
      return fail(response.status, {
        text,
        error: message ?? error ?? `Status ${response.status}.`,
      })
    } catch (error) {
      console.error(error)
      return fail(503, { text, error: 'The service is unavailable. Try again shortly.' })
    }
  },
}
