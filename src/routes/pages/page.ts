import { hash } from 'node:crypto'
import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'

const STYLE = `
:root { color-scheme: light dark; --page: #f3f5f8; --card: #fff; --text: #151a21; --soft: #535f6e; --line: #7f8b9a;
  --accent: #0b5cd5; --on-accent: #fff; --alert: #9d1c1c; --alert-back: #fdeeee }
@media (prefers-color-scheme: dark) { :root { --page: #0f1319; --card: #1a2029; --text: #eef1f5; --soft: #a5b0bf;
  --line: #6b7787; --accent: #7fb2ff; --on-accent: #0b1626; --alert: #ffb4b4; --alert-back: #3a1d20 } }
* { box-sizing: border-box }
body { margin: 0; min-height: 100dvh; display: grid; place-items: center; padding: 1rem; background: var(--page);
  color: var(--text); font: 1rem/1.5 system-ui, sans-serif; overflow-wrap: anywhere }
main { width: 100%; max-width: 26rem; padding: 2rem 1.5rem; border-radius: 1rem; background: var(--card) }
img { display: block; max-width: 10rem; height: 3.5rem; margin: 0 auto 1rem; object-fit: contain }
h1 { margin: 0 0 1.5rem; font-size: 1.4rem; line-height: 1.25; text-align: center }
label, b { font-weight: 600 }
input, button, .button { display: block; width: 100%; margin-top: .6rem; padding: .7rem .8rem; border: 1px solid var(--line);
  border-radius: .5rem; background: none; color: inherit; font: inherit }
button, .button { font-weight: 600; text-align: center; text-decoration: none; cursor: pointer }
.apart + .button { margin-top: 1.25rem }
button:hover { background: var(--page) }
button.primary, .button.primary { border-color: var(--accent); background: var(--accent); color: var(--on-accent) }
.offer { border-color: var(--accent); color: var(--accent) }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px }
[aria-invalid=true] { border-color: var(--alert); box-shadow: inset 0 0 0 1px var(--alert); outline-color: var(--alert) }
p { margin: .25rem 0 0; color: var(--soft); font-size: .875rem }
.apart { margin-top: 1.25rem; text-align: center }
.or { display: flex; gap: .75rem; align-items: center; margin: .9rem 0 }
.or::before, .or::after { content: ""; flex: 1; border-top: 1px solid var(--line); opacity: .5 }
.links { display: flex; flex-wrap: wrap; gap: .25rem 1.25rem; justify-content: center; margin-top: .9rem }
a { color: var(--accent) }
.note, [role=alert] { margin: 0 0 1.25rem; padding: .75rem 1rem; border-radius: .5rem; font-size: .9375rem }
.note { background: var(--page); color: var(--text) }
[role=alert] { background: var(--alert-back); color: var(--alert) }
input + [role=alert] { margin: .6rem 0 0 }`
const STYLE_HASH = hash('sha256', STYLE, 'base64')

/**
 * Sends one of our own pages, none of which has a script. `title` is text, and `content` is HTML.
 */
export function sendPage(
  config: Config,
  reply: FastifyReply,
  title: string,
  content: string,
): FastifyReply {
  const images = config.logoUrl ? 'https:' : "'none'"
  // No form-action: Chromium applies it to the redirect that follows the form, which may go to any
  // server.
  const policy = `default-src 'none'; style-src 'sha256-${STYLE_HASH}'; img-src ${images}; base-uri 'none'; frame-ancestors 'none'`
  reply.headers({
    'content-security-policy': policy,
    'referrer-policy': 'same-origin',
    'x-content-type-options': 'nosniff',
  })
  return reply.type('text/html; charset=utf-8').send(`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${asText(title)}</title>
<style>${STYLE}</style>
<main>
  ${config.logoUrl ? `<img src="${asText(config.logoUrl)}" alt="">` : ''}
  <h1>${asText(title)}</h1>${content}
</main>
</html>`)
}

export function asText(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)
}

export type Fields = Record<string, string | undefined>

export function hiddenInputs(fields: Fields): string {
  return Object.entries(fields)
    .map(([name, value]) =>
      value ? `<input type="hidden" name="${name}" value="${asText(value)}">` : '',
    )
    .join('')
}

export function appNameOf({ clientName, publicUrl }: Config): string {
  return clientName ?? new URL(publicUrl).host
}

/** For a page about a failure. The operator finds the cause in the log by this id. */
export function requestIdNote({ request }: FastifyReply): string {
  return `<p class="apart">If you ask for help, quote <code>${asText(request.id)}</code>.</p>`
}
