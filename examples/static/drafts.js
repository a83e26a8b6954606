// Each account has its own draft, `{ text, rkey, image, alt }`. The text and the record key outlive
// a reload and a sign-in, in this tab only.
const drafts = new Map()

export function draftOf(did) {
  if (!drafts.has(did)) drafts.set(did, { text: '', alt: '', ...stored(did) })
  return drafts.get(did)
}

export function hasDraft(did) {
  const { text, image } = draftOf(did)
  return Boolean(text || image)
}

export function updateDraft(did, changes) {
  const { text, rkey } = Object.assign(draftOf(did), changes)
  withStorage((storage) => storage.setItem(`draft ${did}`, JSON.stringify({ text, rkey })))
}

export function forgetDraft(did) {
  drafts.delete(did)
  withStorage((storage) => storage.removeItem(`draft ${did}`))
}

function stored(did) {
  return withStorage((storage) => JSON.parse(storage.getItem(`draft ${did}`)))
}

/** Storage may be full or switched off. The draft then lasts as long as the page. */
function withStorage(work) {
  try {
    return work(sessionStorage)
  } catch {}
}
