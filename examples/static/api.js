// This page holds no token. It has a cookie that it cannot read, and it calls its own origin.
import { createClient } from '/bff/client.js'

export { newRecordKey } from '/bff/client.js'

export const bff = createClient()

/** Calls as `account`, with JSON in and out. A refusal rejects with an Error that has its name. */
export async function call(account, path, method = 'GET', input = undefined) {
  const headers = {
    accept: 'application/json',
    ...(input && { 'content-type': 'application/json' }),
  }
  const response = await account.api.fetchHandler(path, {
    method,
    headers,
    body: JSON.stringify(input),
  })
  if (response.status === 204) return {}
  const output = await response.json()
  if (!response.ok) throw Object.assign(new Error(output.message), { name: output.error })
  return output
}

const SIGNED_OUT = 'You are no longer signed in. Please sign in again.'
const TOO_LARGE = 'That image is too large to upload. Choose a smaller one.'
const EXPLANATIONS = new Map([
  ['AccountDenied', 'That account may not use this app.'],
  ['TypeError', 'There was no answer. Check your connection, and try again.'],
  ['RecordExists', 'An earlier version was already posted. Press Post to publish this one too.'],
  ['AuthenticationRequired', SIGNED_OUT],
  ['SessionEnded', SIGNED_OUT],
  ['PayloadTooLarge', TOO_LARGE],
  ['BlobTooLarge', TOO_LARGE],
  ['ScopeMissingError', 'This app does not have your permission to do that.'],
  ['RateLimitExceeded', 'Too many tries. Please wait a minute.'],
])

/** Plain words for the name of an error. Its own message is written for developers. */
export function explain(name) {
  return EXPLANATIONS.get(name) ?? 'That did not work. Please try again in a moment.'
}

/** Why a sign-in failed, in the person's language. */
export async function explainLoginError(name) {
  try {
    const { language, errors, fallback } = await (await fetch('/bff/words.json')).json()
    return { language, text: Object.hasOwn(errors, name) ? errors[name] : fallback }
  } catch {
    return { language: 'en', text: 'Signing in did not work.' }
  }
}
