import { bff } from './api.js'
import { caption, element } from './ui.js'

const profiles = new Map()

/**
 * An avatar and a name. The handle and its initial stand in until the profile arrives, and stay if
 * there is none.
 */
export function person(did, handle) {
  const avatar = element(
    'span',
    { className: 'avatar', ariaHidden: 'true' },
    handle[0].toUpperCase(),
  )
  const text = caption(`@${handle}`)
  if (!profiles.has(did)) profiles.set(did, readProfile(did))
  profiles.get(did).then(({ displayName, avatar: src }) => {
    if (src)
      avatar.append(element('img', { src, alt: '', onerror: ({ target }) => target.remove() }))
    if (displayName) text.replaceWith(caption(displayName, `@${handle}`))
  })
  return element('div', { className: 'person' }, avatar, text)
}

/** The page works without a profile, so a failure only means that the next drawing asks again. */
async function readProfile(did) {
  try {
    return await bff.account(did).profile()
  } catch {
    profiles.delete(did)
    return {}
  }
}
