'use client'

import { createClient } from 'atproto-bff/client'
import { useRouter } from 'next/navigation'
import { useEffect, useState } from 'react'

let client

/** This browser's accounts. The server is told only of the active one, so the browser asks. */
export function Accounts({ shownDid, prefix }) {
  const router = useRouter()
  const [state, setState] = useState()
  const [hasFailed, setHasFailed] = useState(false)

  useEffect(() => {
    client ??= createClient({ prefix })
    client.read().then(setState, console.error)
    return client.onChange(setState)
  }, [prefix])

  // The account has changed since the server rendered the page, here or in another tab.
  const isStale = state !== undefined && state.session?.did !== shownDid
  useEffect(() => {
    if (state && isStale) router.refresh()
  }, [state, isStale, router])

  function onPress(work) {
    return (event) => {
      // The second press of a double tap could land on the row that has moved up.
      if (event.detail > 1) return
      setHasFailed(false)
      work().catch(() => setHasFailed(true))
    }
  }

  if (!state) return null
  const { accounts, ended, othersEnded = [] } = state
  const gone = ended ? [ended, ...othersEnded] : othersEnded
  if (gone.length === 0 && accounts.every(({ active }) => active)) return null
  return (
    <section aria-label="Accounts">
      <ul>
        {accounts.map(({ did, handle, active }) => (
          <li key={did} className="row">
            <span>
              @{handle} {active && <small>(in use)</small>}
            </span>
            {!active && (
              <button
                type="button"
                aria-label={`Switch to @${handle}`}
                onClick={onPress(() => client.switchAccount(did))}
              >
                Switch
              </button>
            )}
            <button
              type="button"
              aria-label={`Sign out @${handle}`}
              onClick={onPress(() => client.signOut({ did }))}
            >
              Sign out
            </button>
          </li>
        ))}
        {gone.map(({ did, handle }) => (
          <li key={did} className="row">
            <span>@{handle} was signed out.</span>
            {/* In a new tab, so that this one keeps its draft. */}
            <a
              href={`${prefix}/login?add=true&identifier=${encodeURIComponent(did)}`}
              target="_blank"
              rel="noopener"
              aria-label={`Continue as @${handle} in a new tab`}
            >
              Continue
            </a>
            <button
              type="button"
              aria-label={`Forget @${handle}`}
              onClick={onPress(() => client.signOut({ did }))}
            >
              Forget
            </button>
          </li>
        ))}
      </ul>
      {hasFailed && <p role="alert">That did not work. Try again shortly.</p>}
    </section>
  )
}
