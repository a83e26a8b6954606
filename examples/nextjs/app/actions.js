'use server'

import { headers } from 'next/headers'
import { redirect } from 'next/navigation'
import { bff } from './bff.js'
import { addressAfter, publish } from './home.js'

export async function post(form) {
  return publish(bff, await headers(), form)
}

/** For a form that the browser sends itself, with no JavaScript or before it has loaded. */
export async function postAndRedirect(_previous, form) {
  const outcome = await post(form)
  if (outcome.uri) redirect(addressAfter(outcome.uri))
  return outcome
}
