import { IMAGE_TYPES } from './assets/rules.js'
import { html } from './html.js'
import { whyNoAccess } from './reasons.js'

const STATES = {
  scheduled: 'Scheduled',
  sending: 'Publishing',
  published: 'Published',
  paused: 'Paused',
  failed: 'Not published',
}

export function landingPage({ account, loginError, prefix }) {
  const action = account
    ? html`<a class="button primary" href="/posts">Your posts</a>`
    : html`<a class="button primary" href="${prefix}/login?return_to=/posts">Sign in</a>`
  return layout(html`
    ${loginError && warning(loginError)}
    <section class="hero">
      <h1>Write now, post later</h1>
      <p>Pick a time, and Scheduler posts to Bluesky for you, even after you sign out.</p>
      ${action}
    </section>
    ${otherAccounts(prefix)}`)
}

export function messagePage(message) {
  return layout(html`
    <h1>That did not work</h1>
    ${warning(message)}
    <a class="button" href="/posts">Your posts</a>`)
}

export function postsPage({ account, profile, status, list, rkey, loginError, prefix }) {
  const query = new URLSearchParams({ background: 'true', did: account.did, return_to: '/posts' })
  const allowUrl = `${prefix}/login?${query}`
  const items = list.map((post) => item(post, status?.background, allowUrl))
  return layout(html`
    <section class="row">
      <h1 class="who"><bdi>${profile?.displayName}</bdi> <small>@${account.handle}</small></h1>
      <a href="${prefix}/login?add=true&amp;return_to=/posts">Add account</a>
      <form method="post" action="${prefix}/logout">
        <input type="hidden" name="did" value="${account.did}">
        <input type="hidden" name="return_to" value="/">
        <button>Sign out</button>
      </form>
    </section>
    ${otherAccounts(prefix)}
    ${loginError && warning(loginError)}
    ${access(status, allowUrl)}
    ${composer(account.did, rkey, prefix)}
    <h2>Your posts</h2>
    <div id="list" data-did="${account.did}">
      ${items.length > 0 ? items : html`<p class="muted">Nothing is scheduled yet.</p>`}
    </div>
    <script type="module" src="/assets/composer.js"></script>`)
}

function otherAccounts(prefix) {
  return html`
    <section id="accounts" data-prefix="${prefix}" hidden>
      <template>
        <div class="card row">
          <p></p>
          <button class="use">Use it</button>
          <button class="leave">Sign it out</button>
        </div>
      </template>
    </section>
    <script type="module" src="/assets/accounts.js"></script>`
}

function access(status, allowUrl) {
  if (!status) return warning('Scheduler could not check its permission just now.')
  const { background } = status
  if (background?.status === 'active') {
    return html`<p class="muted">Scheduler may post for you until ${time(background.expiresAt)}.</p>`
  }
  const why = background ? whyNoAccess(background.reason) : ''
  return html`
    <section class="warning row">
      <p>${why} Nothing is published until you let Scheduler post while you are away.</p>
      <a class="button primary" href="${allowUrl}">${background ? 'Reconnect' : 'Allow posting'}</a>
    </section>`
}

function composer(did, rkey, prefix) {
  return html`
    <form id="composer" class="card" method="post" action="/posts">
      <input type="hidden" name="did" value="${did}">
      <input type="hidden" name="rkey" value="${rkey}">
      <label>New public post <textarea name="text" rows="4" dir="auto"></textarea></label>
      <p id="count" class="muted"></p>
      <div class="pair">
        <label>Image <input type="file" name="image" accept="${IMAGE_TYPES.join()}"></label>
        <label>Description for screen readers <input name="alt" dir="auto"></label>
      </div>
      <div class="pair">
        <label>Publish at <input type="datetime-local" name="when" required></label>
        <button class="primary" disabled>Schedule</button>
      </div>
      <p id="notice" role="status"></p>
      <a id="sign-in" href="${prefix}/login?return_to=/posts" target="_blank" hidden>
        Sign in, in a new tab
      </a>
      <noscript>This form needs JavaScript, to know your time zone.</noscript>
    </form>`
}

function item(post, background, allowUrl) {
  const isActive = background?.status === 'active'
  const isStopped = post.state === 'paused' || post.state === 'failed'
  const isWaiting = post.state === 'scheduled'
  const outlastsAccess = isWaiting && isActive && post.dueAt > Date.parse(background.expiresAt)
  return html`
    <article class="card">
      <p class="muted"><b class="state ${post.state}">${STATES[post.state]}</b> ${time(post.dueAt)}</p>
      <p class="text" dir="auto">${post.text}</p>
      ${post.imageType && html`<img src="/image?rkey=${post.rkey}" alt="${post.alt}" loading="lazy">`}
      ${post.problem && html`<p class="warning">${post.problem}</p>`}
      ${outlastsAccess && html`<p class="warning">The permission ends before then. <a href="${allowUrl}">Renew it</a> nearer the time.</p>`}
      <div class="row">
        ${isStopped && isActive && button(post, 'resume', 'Publish now')}
        ${(isStopped || isWaiting) && button(post, 'cancel', 'Cancel')}
      </div>
    </article>`
}

function button({ did, rkey }, action, label) {
  return html`
    <form method="post" action="/posts/${action}">
      <input type="hidden" name="did" value="${did}">
      <input type="hidden" name="rkey" value="${rkey}">
      <button>${label}</button>
    </form>`
}

/** The page's script rewrites this in the reader's time zone. */
function time(value) {
  const date = new Date(value)
  return html`<time datetime="${date.toISOString()}">${date.toUTCString()}</time>`
}

function warning(message) {
  return html`<p class="warning" role="alert">${message}</p>`
}

function layout(content) {
  return html`<!doctype html>
<html lang="en">
  <head>
    <meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>Scheduler</title>
    <link rel="stylesheet" href="/assets/style.css">
  </head>
  <body>
    <header><a href="/">Scheduler</a></header>
    <main>${content}</main>
  </body>
</html>`
}
