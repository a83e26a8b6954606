import { createClient } from '/bff/client.js'

const bff = createClient()
const $ = (selector) => document.querySelector(selector)
let state

async function post() {
  const { did } = state.session
  const account = bff.account(did)
  const image = await account.upload($('#file').files[0])
  const record = {
    text: 'Hello',
    createdAt: new Date().toISOString(),
    embed: { $type: 'app.bsky.embed.images', images: [{ image, alt: '' }] },
  }
  const response = await account.fetchHandler('/xrpc/com.atproto.repo.createRecord', {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ repo: did, collection: 'app.bsky.feed.post', record }),
  })
  return response.status
}

$('#sign-in').onclick = () => bff.signIn(undefined, { add: Boolean(state.session) })
$('#switch').onclick = () => bff.switchAccount(state.accounts.find(({ active }) => !active).did)
$('#sign-out').onclick = () => bff.signOut()
$('#post').onclick = async () => {
  $('#outcome').textContent = await post().catch(String)
}

bff.onChange((changed) => {
  state = changed
  const handles = state.accounts.map(({ handle }) => handle)
  $('#who').textContent = state.session?.handle ?? 'nobody'
  $('#accounts').textContent = handles.sort().join(' ')
})
await bff.read()
