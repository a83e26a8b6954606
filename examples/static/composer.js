import { bff, explain, newRecordKey } from './api.js'
import { draftOf, forgetDraft, hasDraft, updateDraft } from './drafts.js'
import { POSTS, showPosts } from './posts.js'
import { lengthOf, MAX_GRAPHEMES, problemWith, tidy } from './text.js'
import { $, say, warn } from './ui.js'

/** The limit in the app.bsky.embed.images lexicon. */
const MAX_IMAGE_BYTES = 2_000_000

/** The account whose draft is on the screen. */
let author
/** An AbortController, while a post is being sent. */
let sending

/** Shows the active account's draft. It stays in view if that account has `ended` unasked. */
export function showComposer(account, ended) {
  const previous = author
  author = account
  if (ended && hasDraft(ended.did)) author = { ...ended, api: bff.account(ended.did) }
  $('#composer').hidden = !author
  $('#who').textContent = author ? `@${author.handle}` : ''
  if (author?.did === previous?.did) return
  sending?.abort()
  showDraft()
  if (previous && hasDraft(previous.did)) {
    warn(`@${previous.handle} is no longer the account in use. Its draft is kept for its return.`)
  }
}

/** After a post, and after a sign-out: the next person at this browser must not find the draft. */
export function discardDraft(did) {
  forgetDraft(did)
  if (did === author?.did) showDraft()
}

function showDraft() {
  const { text = '', image, alt = '' } = author ? draftOf(author.did) : {}
  $('#text').value = text
  $('#text').required = !image
  showLength()
  URL.revokeObjectURL($('#preview').src)
  if (image) $('#preview').src = URL.createObjectURL(image)
  else $('#preview').removeAttribute('src')
  $('#attachment').hidden = !image
  $('#alt').value = alt
  $('#file-label').textContent = image ? 'Change image' : 'Add image'
  showProblem('')
}

function showLength() {
  const length = lengthOf($('#text').value)
  $('#length').textContent = `${length} of ${MAX_GRAPHEMES} characters`
  $('#length').classList.toggle('over', length > MAX_GRAPHEMES)
}

function showProblem(text) {
  $('#compose-problem').textContent = text
}

function attach(image) {
  updateDraft(author.did, { image, alt: '' })
  showDraft()
}

async function uploadImage(account, { image, alt }, signal) {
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
      images: [{ image: blob, alt: alt.trim(), aspectRatio }],
    }
  } finally {
    if (document.activeElement === $('#cancel-upload')) $('#post').focus()
    $('#uploading').hidden = true
  }
}

async function post(account, signal) {
  const draft = draftOf(account.did)
  // Every sending of one draft has the same key, so a retry cannot make a second post.
  updateDraft(account.did, { rkey: draft.rkey ?? newRecordKey() })
  const record = { $type: POSTS, text: tidy(draft.text), createdAt: new Date().toISOString() }
  if (draft.image) record.embed = await uploadImage(account, draft, signal)
  await account.api.create({ collection: POSTS, rkey: draft.rkey, record })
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
  // Another tab may change the account while this is on its way.
  const account = author
  const { text, image } = draftOf(account.did)
  const problem = image && !tidy(text) ? undefined : problemWith(text)
  say('')
  showProblem(problem ?? '')
  if (problem) return
  $('#post').focus()
  setSending(new AbortController())
  try {
    await post(account, sending.signal)
    discardDraft(account.did)
    say('Posted.')
    if (account.did === author?.did) showPosts(author)
  } catch (error) {
    if (error.name === 'AbortError') return say('Upload cancelled.')
    if (error.name === 'RecordExists') updateDraft(account.did, { rkey: undefined })
    console.error(error)
    if (account.did === author?.did) showProblem(explain(error.name))
  } finally {
    setSending(undefined)
  }
}

$('#text').oninput = ({ target }) => {
  updateDraft(author.did, { text: target.value })
  showLength()
}

$('#alt').oninput = ({ target }) => updateDraft(author.did, { alt: target.value })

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
