// Sends the form without leaving the page, so that no failure can lose the draft or its image.
import { countGraphemes, MAX_GRAPHEMES, problemWith } from './rules.js'

const form = document.querySelector('#composer')
const button = form.querySelector('button')
const signIn = form.querySelector('#sign-in')
const fields = form.elements
const draftName = `draft ${fields.did.value}`

restoreDraft()
showCount()
showLocalTimes()
button.disabled = false

form.addEventListener('input', () => {
  showCount()
  saveDraft()
})

form.addEventListener('submit', async (event) => {
  event.preventDefault()
  const problem = problemWith(fields.text.value.trim(), fields.image.files[0])
  if (problem) return say(problem, 'warning')
  button.disabled = true
  signIn.hidden = true
  say('Scheduling…')
  try {
    await schedule()
  } catch {
    say('Scheduler did not answer. Your draft is kept, and it is safe to try again.', 'warning')
  }
  button.disabled = false
})

async function schedule() {
  const body = new FormData(form)
  body.set('dueAt', new Date(fields.when.value).toISOString())
  const response = await fetch(form.action, {
    method: 'POST',
    headers: { accept: 'application/json' },
    body,
    signal: AbortSignal.timeout(60_000),
  })
  if (response.status === 401) {
    signIn.hidden = false
    return say('You are signed out. Your draft is kept: sign in, then try again.', 'warning')
  }
  if (response.status >= 500) throw new Error(`Status ${response.status}`)

  const { message, nextKey } = await response.json()
  if (nextKey) fields.rkey.value = nextKey
  if (response.ok) {
    form.reset()
    showCount()
  }
  saveDraft()
  const isListed = await showList().catch(() => false)
  if (!response.ok) return say(message, 'warning')
  say(isListed ? 'Scheduled.' : 'Scheduled. The list below could not be updated.')
}

async function showList() {
  const response = await fetch('/posts', { signal: AbortSignal.timeout(10_000) })
  const page = new DOMParser().parseFromString(await response.text(), 'text/html')
  const list = page.querySelector('#list')
  if (list?.dataset.did !== fields.did.value) return false
  document.querySelector('#list').replaceWith(list)
  showLocalTimes()
  return true
}

/** The record key is part of the draft, so that sending it again after a reload adds nothing. */
function saveDraft() {
  const draft = ['rkey', 'text', 'alt', 'when'].map((name) => [name, fields[name].value])
  sessionStorage.setItem(draftName, JSON.stringify(draft))
}

function restoreDraft() {
  for (const [name, value] of JSON.parse(sessionStorage.getItem(draftName)) ?? []) {
    fields[name].value = value
  }
}

function showCount() {
  const count = countGraphemes(fields.text.value.trim())
  form.querySelector('#count').textContent = `${count} / ${MAX_GRAPHEMES}`
}

function showLocalTimes() {
  const style = { dateStyle: 'medium', timeStyle: 'short' }
  for (const time of document.querySelectorAll('time')) {
    time.textContent = new Date(time.dateTime).toLocaleString(undefined, style)
  }
}

function say(message, className = '') {
  Object.assign(form.querySelector('#notice'), { textContent: message, className })
}
