<!-- This browser's accounts. The server is told only of the active one, so the browser asks. -->
<script>
import { createClient } from 'atproto-bff/client'
import { onMount } from 'svelte'
import { invalidateAll } from '$app/navigation'

const { shownDid, prefix } = $props()
let client
let accounts = $state([])
let gone = $state([])
let hasFailed = $state(false)

onMount(() => {
  client = createClient({ prefix })
  client.read().catch(console.error)
  return client.onChange((state) => {
    accounts = state.accounts
    gone = [state.ended, ...(state.othersEnded ?? [])].filter(Boolean)
    // The account has changed since the server rendered the page, here or in another tab.
    if (state.session?.did !== shownDid) invalidateAll()
  })
})

function onPress(work) {
  return (event) => {
    // The second press of a double tap could land on the row that has moved up.
    if (event.detail > 1) return
    hasFailed = false
    work().catch(() => {
      hasFailed = true
    })
  }
}
</script>

{#if gone.length > 0 || accounts.some(({ active }) => !active)}
  <section aria-label="Accounts">
    <ul>
      {#each accounts as { did, handle, active } (did)}
        <li class="row">
          <span>@{handle} {#if active}<small>(in use)</small>{/if}</span>
          {#if !active}
            <button type="button" aria-label="Switch to @{handle}" onclick={onPress(() => client.switchAccount(did))}>Switch</button>
          {/if}
          <button type="button" aria-label="Sign out @{handle}" onclick={onPress(() => client.signOut({ did }))}>Sign out</button>
        </li>
      {/each}
      {#each gone as { did, handle } (did)}
        <li class="row">
          <span>@{handle} was signed out.</span>
          <!-- In a new tab, so that this one keeps its draft. -->
          <a href="{prefix}/login?add=true&identifier={encodeURIComponent(did)}" target="_blank" rel="external noopener" aria-label="Continue as @{handle} in a new tab">Continue</a>
          <button type="button" aria-label="Forget @{handle}" onclick={onPress(() => client.signOut({ did }))}>Forget</button>
        </li>
      {/each}
    </ul>
    {#if hasFailed}
      <p role="alert">That did not work. Try again shortly.</p>
    {/if}
  </section>
{/if}
