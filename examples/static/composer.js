import { call, explain } from './api.js'
import { POSTS, showPosts } from './posts.js'
import { $, report, say } from './ui.js'

/** The limit in the app.bsky.embed.images lexicon. */
const MAX_IMAGE_BYTES = 2_000_000

let author
let image
/** An AbortController, while a post is being sent. */
let sending

export function showComposer(account) {
  author = account
  $('#who').textContent = account ? `@${account.handle}` : ''
  if (account) return
  // The next person at this browser must not find the draft.
  sending?.abort()
  clearDraft()
}

function showProblem(text) {
  $('#compose-problem').textContent = text
}

function attach(file) {
  image = file
  URL.revokeObjectURL($('#preview').src)
  if (file) $('#preview').src = URL.createObjectURL(file)
  else $('#preview').removeAttribute('src')
  $('#attachment').hidden = !file
  $('#alt').value = ''
  $('#file-label').textContent = file ? 'Change image' : 'Add image'
  $('#text').required = !file
  showProblem('')
}

function clearDraft() {
  $('#compose').reset()
  attach(undefined)
}

async function uploadImage(account, signal) {
  const { naturalWidth: width, naturalHeight: height } = $('#preview')
  const onProgress = ({ loaded, total }) => $('#progress').setAttribute('value', loaded / total)
  // With no value, the bar shows activity until the first bytes leave.
  $('#progress').removeAttribute('value')
  $('#uploading').hidden = false
  try {
    const blob = await account.api.upload(image, { onProgress, signal })
    const aspectRatio = width && height ? { width, height } : undefined
    return {
      $type: 'app.bsky.embed.images',
      images: [{ image: blob, alt: $('#alt').value.trim(), aspectRatio }],
    }
  } finally {
    if (document.activeElement === $('#cancel-upload')) $('#post').focus()
    $('#uploading').hidden = true
  }
}

async function post(account, signal) {
  const record = { $type: POSTS, text: $('#text').value, createdAt: new Date().toISOString() }
  if (image) record.embed = await uploadImage(account, signal)
  await call(account, '/xrpc/com.atproto.repo.createRecord', 'POST', {
    repo: account.did,
    collection: POSTS,
    record,
  })
}

/**
 * The Post button is only marked as disabled, because a button that really is disabled loses the
 * focus.
 */
function setSending(controller) {
  sending = controller
  $('#post').ariaDisabled = String(Boolean(sending))
  $('#draft').inert = $('#file-button').inert = Boolean(sending)
}

$('#compose').onsubmit = async (event) => {
  event.preventDefault()
  if (sending) return
  say('')
  showProblem('')
  $('#post').focus()
  setSending(new AbortController())
  try {
    await post(author, sending.signal)
    clearDraft()
    say('Posted.')
    showPosts(author).catch(report)
  } catch (error) {
    if (error.name === 'AbortError') return say('Upload cancelled.')
    console.error(error)
    showProblem(explain(error.name))
  } finally {
    setSending(undefined)
  }
}

$('#file').onchange = ({ target }) => {
  const [file] = target.files
  // Emptied, so that choosing the same file again counts as a change.
  target.value = ''
  if (!file) return
  if (file.size > MAX_IMAGE_BYTES) {
    return showProblem(
      `That image is too large. Choose one of ${MAX_IMAGE_BYTES / 1e6} MB or less.`,
    )
  }
  attach(file)
  $('#alt').focus()
}

$('#preview').onerror = () => {
  attach(undefined)
  showProblem('That file is not an image. Choose a PNG, JPEG, WebP or GIF.')
  $('#file').focus()
}

$('#remove-image').onclick = () => {
  attach(undefined)
  $('#file').focus()
}

$('#cancel-upload').onclick = () => sending.abort()
