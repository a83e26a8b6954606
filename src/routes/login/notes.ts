import { INVALID_HANDLE } from '../../identity/identities.js'
import { MAX_ACCOUNTS } from '../../sessions/sessions.js'
import type { Fields } from '../pages/page.js'
import { asText, type Wording } from '../pages/wording.js'
import type { Visitor } from './visitor.js'

type View = Visitor & { carried: Fields }

export function isFull({ carried, handles = [] }: View): boolean {
  return Boolean(carried.add) && handles.length >= MAX_ACCOUNTS
}

/** Who is signed in, whose session has ended, and what continuing will do to them. */
export function whoIsSignedIn(words: Wording, view: View): string {
  const { carried, handles } = view
  const sentences: string[] = []
  if (view.ended.length > 0) {
    sentences.push(words.say('sessionEnded', { names: words.list(endedNames(words, view)) }))
  }
  if (!handles) sentences.push(words.say(carried.add ? 'mayAdd' : 'mayReplace'))
  else if (handles.length > 0) {
    const names = words.list(handles.map((handle) => nameOf(words, handle)))
    sentences.push(words.say('signedInAs', { names }), effectOf(words, view, names))
  }
  return sentences.length > 0 ? `<p class="note">${sentences.join(' ')}</p>` : ''
}

/** This follows `accountsKept`: an account that the session still names displaces nobody. */
function effectOf(words: Wording, view: View, signedIn: string): string {
  if (isFull(view)) return words.say('full', { count: String(MAX_ACCOUNTS) })
  if (view.carried.add) return words.say('adds')
  const returning = endedNames(words, view)
  // It is not named, because its person may have left it to hide it.
  if (view.hasSignedOut) returning.push(words.say('signedOutAccount'))
  if (returning.length === 0) {
    return words.say(view.handles?.length === 1 ? 'replacesOne' : 'replacesAll')
  }
  const adds = words.say('returningAdds', { names: words.list(returning, 'disjunction') })
  return `${adds} ${words.say('othersReplace', { names: signedIn })}`
}

function endedNames(words: Wording, { ended }: View): string[] {
  return ended.map(({ handle }) => nameOf(words, handle))
}

function nameOf(words: Wording, handle: string): string {
  return handle === INVALID_HANDLE ? words.say('unconfirmedHandle') : `<b>@${asText(handle)}</b>`
}
