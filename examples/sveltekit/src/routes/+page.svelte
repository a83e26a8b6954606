<script>
import Accounts from '$lib/Accounts.svelte'
import Composer from '$lib/Composer.svelte'
import '../style.css'

const { data, form } = $props()
</script>

<header><h1>atproto-bff <span>with SvelteKit</span></h1></header>

<main>
  {#if data.loginProblem}
    <p role="alert">{data.loginProblem}</p>
  {/if}
  {#if data.isOutage}
    <p role="alert">We cannot tell who is signed in at the moment. <a href="/" data-sveltekit-reload>Try again</a></p>
  {:else if data.person}
    <section class="person">
      {#if data.person.avatar}
        <img src={data.person.avatar} alt="Your avatar" width="56" height="56">
      {/if}
      <div>
        <h2>{data.person.displayName || data.person.handle}</h2>
        <small>@{data.person.handle}</small>
        <a href="{data.prefix}/login?add=true" rel="external">Add an account</a>
      </div>
      <!-- No use:enhance: this address is not one of SvelteKit's actions. -->
      <form method="post" action="{data.prefix}/logout?return_to=/">
        <button type="submit">Sign out of this browser</button>
      </form>
    </section>
  {:else}
    <section>
      <h2>Nobody is signed in</h2>
      <p>This page is rendered on the server, which learns who you are from atproto-bff and holds no OAuth token.</p>
      <!-- Without rel="external", the router and the prerenderer would take this for a page of the app. -->
      <a class="primary" href="{data.prefix}/login" rel="external">Sign in</a>
    </section>
  {/if}

  <Composer blank={data.draft} first={form ?? { draft: data.draft, uri: data.uri }} prefix={data.prefix} />
  <Accounts shownDid={data.person?.did} prefix={data.prefix} />
</main>
