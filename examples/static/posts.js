import { call } from './api.js'
import { person } from './person.js'
import { $, element, fill, noteList, when } from './ui.js'

export const POSTS = 'app.bsky.feed.post'
let shown

/** Lists the latest posts. They are read from the account's own server, so no AppView is needed. */
export async function showPosts(account) {
  if (account?.did !== shown?.did) {
    fill($('#posts'), [])
    noteList('posts')
    $('#no-posts').hidden = true
  }
  shown = account
  if (!account) return
  const query = new URLSearchParams({ repo: account.did, collection: POSTS, limit: 10 })
  const list = await call(account, `/xrpc/com.atproto.repo.listRecords?${query}`).catch(
    console.error,
  )
  // The person may have switched accounts while the answer was on its way.
  if (account !== shown) return
  if (!list) {
    $('#no-posts').hidden = true
    return noteList('posts', 'The list could not be read, so your newest posts may be missing.')
  }
  noteList('posts')
  const rows = list.records.map(({ value }) => postRow(account, value))
  fill($('#posts'), rows)
  $('#no-posts').hidden = rows.length > 0
}

function postRow({ did, handle }, { text, createdAt, embed }) {
  const pictures = (embed?.images ?? []).map(({ image, alt }) => {
    const query = new URLSearchParams({ did, cid: image?.ref?.$link })
    return element('img', {
      className: 'picture',
      src: `/xrpc/com.atproto.sync.getBlob?${query}`,
      alt: alt ?? '',
    })
  })
  const heading = element(
    'div',
    { className: 'row' },
    person(did, handle),
    element('small', {}, when(createdAt)),
  )
  return element('li', {}, heading, text && element('p', { dir: 'auto' }, text), ...pictures)
}

$('#posts-again').onclick = () => showPosts(shown)
