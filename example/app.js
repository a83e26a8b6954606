const $ = (id) => document.getElementById(id)
const session = await (await fetch('/session')).json()
$(session.did ? 'signed-in' : 'signed-out').hidden = false
$('who').textContent = `@${session.handle}`
$('status').textContent = new URLSearchParams(location.search).get('login_error')

async function call(method, body, type) {
  const response = await fetch(`/xrpc/${method}`, { method: 'POST', headers: { 'content-type': type }, body })
  const json = await response.json()
  if (!response.ok) throw new Error(json.message)
  return json
}

$('signed-in').onsubmit = async (event) => {
  event.preventDefault()
  const { text, image } = Object.fromEntries(new FormData(event.target))
  const record = { text, createdAt: new Date().toISOString() }
  try {
    if (image.size > 0) {
      const { blob } = await call('com.atproto.repo.uploadBlob', image, image.type)
      record.embed = { $type: 'app.bsky.embed.images', images: [{ alt: '', image: blob }] }
    }
    const input = { repo: session.did, collection: 'app.bsky.feed.post', record }
    await call('com.atproto.repo.createRecord', JSON.stringify(input), 'application/json')
    $('status').textContent = 'Posted.'
  } catch (error) {
    $('status').textContent = error.message
  }
}

$('sign-out').onclick = () => fetch('/logout', { method: 'POST' }).then(() => location.reload())
