'use client'

import { useActionState, useEffect, useRef, useState } from 'react'
import { post, postAndRedirect } from './actions.js'
import { lengthOf, MAX_GRAPHEMES } from './text.js'

const NO_ANSWER = 'There was no answer. Your text is kept, and trying again will not post it twice.'

/** `blank` is an empty draft for the account that the page shows, if it shows one. */
export function Composer({ blank, postedUri, prefix }) {
  const [first, action] = useActionState(postAndRedirect, { draft: blank, uri: postedUri })
  const [outcome, setOutcome] = useState(first)
  const [text, setText] = useState(first.draft?.text ?? '')
  const [isSending, setIsSending] = useState(false)
  const field = useRef(null)
  const { draft, problem, needsSignIn, uri } = outcome

  // The person may have typed before this script loaded.
  useEffect(() => setText(field.current?.value ?? ''), [])
  // An empty form follows the page's account. One with text stays with its own.
  if (!text && draft?.did !== blank?.did) setOutcome({ draft: blank })
  if (!draft) return null

  // Left to `action`, a cut network would replace the page, and the text, with an error.
  async function send(event) {
    event.preventDefault()
    if (isSending) return
    setIsSending(true)
    setOutcome({ draft })
    const next = await post(new FormData(event.target)).catch(() => ({ draft, problem: NO_ANSWER }))
    if (next.uri) setText('')
    setOutcome(next)
    setIsSending(false)
  }

  return (
    <section>
      <form action={action} onSubmit={send} autoComplete="off">
        <input type="hidden" name="did" value={draft.did} />
        <input type="hidden" name="handle" value={draft.handle} />
        <input type="hidden" name="rkey" value={draft.rkey} />
        <label htmlFor="text">New public post as @{draft.handle}</label>
        <textarea
          id="text"
          name="text"
          rows={3}
          required
          aria-describedby="length"
          ref={field}
          readOnly={isSending}
          value={text}
          onChange={(event) => setText(event.target.value)}
        />
        <div className="row">
          <small id="length" className={lengthOf(text) > MAX_GRAPHEMES ? 'over' : undefined}>
            {text ? `${lengthOf(text)} of` : 'Up to'} {MAX_GRAPHEMES} characters
          </small>
          {/* A button that really is disabled loses the focus. */}
          <button className="primary" type="submit" aria-disabled={isSending}>
            Post
          </button>
        </div>
      </form>
      {problem && <p role="alert">{problem}</p>}
      {needsSignIn && (
        <p>
          <a
            href={`${prefix}/login?add=true&identifier=${encodeURIComponent(draft.did)}`}
            target="_blank"
            rel="noopener"
          >
            Continue as @{draft.handle} in a new tab
          </a>
          , and then post from this one.
        </p>
      )}
      {uri && (
        <p role="status">
          Posted as <code>{uri}</code>
        </p>
      )}
    </section>
  )
}
