<script>
import { untrack } from 'svelte'
import { enhance } from '$app/forms'
import { lengthOf, MAX_GRAPHEMES } from './text.js'

const NO_ANSWER = 'There was no answer. Your text is kept, and trying again will not post it twice.'

// `blank` is an empty draft for the account that the page shows, if it shows one.
const { blank, first, prefix } = $props()
let outcome = $state(untrack(() => first))
let text = $state(untrack(() => first.draft?.text ?? ''))
let isSending = $state(false)
const draft = $derived(outcome.draft)

// An empty form follows the page's account. One with text stays with its own.
$effect(() => {
  if (!text && draft?.did !== blank?.did) outcome = { draft: blank }
})

function send({ cancel }) {
  if (isSending) return cancel()
  isSending = true
  outcome = { draft }
  // By default, a cut network would replace the page, and the text, with an error.
  return ({ result }) => {
    outcome = result.data ?? { draft, problem: NO_ANSWER }
    if (outcome.uri) text = ''
    isSending = false
  }
}
</script>

{#if draft}
  <section>
    <form method="post" action="/" autocomplete="off" use:enhance={send}>
      <input type="hidden" name="did" value={draft.did}>
      <input type="hidden" name="handle" value={draft.handle}>
      <input type="hidden" name="rkey" value={draft.rkey}>
      <label for="text">New public post as @{draft.handle}</label>
      <textarea id="text" name="text" rows="3" required aria-describedby="length" readonly={isSending} bind:value={text}></textarea>
      <div class="row">
        <small id="length" class:over={lengthOf(text) > MAX_GRAPHEMES}>
          {text ? `${lengthOf(text)} of` : 'Up to'} {MAX_GRAPHEMES} characters
        </small>
        <!-- A button that really is disabled loses the focus. -->
        <button class="primary" type="submit" aria-disabled={isSending}>Post</button>
      </div>
    </form>
    {#if outcome.problem}
      <p role="alert">{outcome.problem}</p>
    {/if}
    {#if outcome.needsSignIn}
      <p>
        <a href="{prefix}/login?add=true&identifier={encodeURIComponent(draft.did)}" target="_blank" rel="external noopener">Continue as @{draft.handle} in a new tab</a>,
        and then post from this one.
      </p>
    {/if}
    {#if outcome.uri}
      <p role="status">Posted as <code>{outcome.uri}</code></p>
    {/if}
  </section>
{/if}
