import { whyNoAccess } from './reasons.js'

const COLLECTION = 'app.bsky.feed.post'
const LONGEST_WAIT = 300_000

/** The worker's step: tries each post that is due, and stores how that went. */
export async function publishDue({ posts, backend, now = Date.now }) {
  const startedAt = now()
  for (let post = posts.takeDue(startedAt); post; post = posts.takeDue(startedAt)) {
    try {
      await publish(backend.account(post.did, { background: true }), post, now)
      posts.settle(post, { state: 'published' })
    } catch (error) {
      console.error(`Could not publish ${post.rkey} of ${post.did}: ${error.message}`)
      posts.settle(post, outcomeOf(error, post, now))
    }
  }
}

/**
 * An earlier try may have succeeded without our hearing of it, so this looks first. Every try uses
 * the same record key, and a server holds only one record under it.
 */
async function publish(account, post, now) {
  const address = { repo: post.did, collection: COLLECTION, rkey: post.rkey }
  if (await exists(account, address)) return

  const record = { $type: COLLECTION, text: post.text, createdAt: new Date(now()).toISOString() }
  if (post.image) {
    // Uploaded only now, because a server soon deletes a blob that no record uses.
    const { blob } = await call(account, 'com.atproto.repo.uploadBlob', {
      method: 'POST',
      headers: { 'content-type': post.imageType },
      body: post.image,
    })
    record.embed = { $type: 'app.bsky.embed.images', images: [{ image: blob, alt: post.alt }] }
  }
  await call(account, 'com.atproto.repo.createRecord', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ ...address, record }),
  })
}

async function exists(account, address) {
  try {
    await call(account, `com.atproto.repo.getRecord?${new URLSearchParams(address)}`)
    return true
  } catch (error) {
    if (error.code === 'RecordNotFound') return false
    throw error
  }
}

async function call(account, method, init) {
  const signal = AbortSignal.timeout(60_000)
  const response = await account.fetch(`/xrpc/${method}`, { ...init, signal })
  if (response.ok) return response.json()
  const { error, message, reason } = await response.json().catch(() => ({}))
  const details = { status: response.status, code: error, reason }
  throw Object.assign(new Error(message ?? `Status ${response.status}`), details)
}

function outcomeOf({ status, code, reason, message }, post, now) {
  // Paused posts wait for their author, who may no longer want them by the time access is back.
  if (code === 'SessionEnded') return { state: 'paused', problem: whyNoAccess(reason) }
  if (code === 'AccountDenied') return { state: 'paused', problem: whyNoAccess('blocked') }
  if (code === 'AuthenticationRequired') {
    return { state: 'paused', problem: 'Scheduler had no permission to post while you were away.' }
  }
  const isRefused = status >= 400 && status < 500 && status !== 408 && status !== 429
  if (isRefused) return { state: 'failed', problem: `It was refused: ${message}` }
  return {
    state: 'scheduled',
    problem: 'Your server could not be reached. Scheduler will keep trying.',
    nextTryAt: now() + Math.min(1000 * 2 ** post.tries, LONGEST_WAIT),
  }
}
