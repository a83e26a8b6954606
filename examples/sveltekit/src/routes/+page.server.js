import { fail, redirect } from '@sveltejs/kit'
import { bff, prefix } from '$lib/server/bff.js'
import { addressAfter, loadHome, publish } from '$lib/server/home.js'

export async function load({ request, url, setHeaders }) {
  // The page differs for each visitor, so no cache may keep it.
  setHeaders({ 'cache-control': 'private, no-store' })
  return { prefix, ...(await loadHome(bff, request, url.searchParams)) }
}

export const actions = {
  async default({ request }) {
    const outcome = await publish(bff, request, await request.formData())
    if (outcome.problem) return fail(400, outcome)
    // Without this header the browser sent the form itself, and would send it again on a reload.
    if (!request.headers.has('x-sveltekit-action')) redirect(303, addressAfter(outcome.uri))
    return outcome
  },
}
