import { hash } from 'node:crypto'
import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import { styleWith } from './style.js'
import { asText, type Wording } from './wording.js'

interface Page {
  words: Wording
  /** HTML with no elements. */
  title: string
  /** HTML. */
  content: string
  /** A constant, which the page's policy allows by its hash. */
  script?: string
}

const RIGHT_TO_LEFT = /^(ar|ckb|dv|fa|he|ps|sd|ug|ur|yi)(-|$)|-(Arab|Hebr)(-|$)/

/** Sends one of our own pages. */
export function sendPage(config: Config, reply: FastifyReply, page: Page): FastifyReply {
  const { words, title, content, script } = page
  const { tag } = words.language
  const style = styleWith(config.accentColor)
  // No form-action: Chromium applies it to the redirect that follows the form, which may go to any
  // server.
  const policy = [
    "default-src 'none'",
    `style-src ${sourceOf(style)}`,
    ...(script ? [`script-src ${sourceOf(script)}`] : []),
    `img-src ${imageSources(config)}`,
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ]
  reply.headers({
    'cache-control': 'no-store',
    'content-security-policy': policy.join('; '),
    'referrer-policy': 'same-origin',
    'x-content-type-options': 'nosniff',
  })
  return reply.type('text/html; charset=utf-8').send(`<!doctype html>
<html lang="${tag}"${RIGHT_TO_LEFT.test(tag) ? ' dir="rtl"' : ''}>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title>
<style>${style}</style>
<main>
  ${config.logoUrl ? `<img src="${asText(config.logoUrl)}" alt="">` : ''}
  <h1>${title}</h1>${content}
</main>${script ? `<script>${script}</script>` : ''}
</html>`)
}

function sourceOf(inline: string): string {
  return `'sha256-${hash('sha256', inline, 'base64')}'`
}

/** In development mode, a logo on our own origin is not https. */
function imageSources({ logoUrl, publicUrl }: Config): string {
  if (!logoUrl) return "'none'"
  return logoUrl.startsWith('https:') ? 'https:' : `${publicUrl} https:`
}

export type Fields = Record<string, string | undefined>

export function hiddenInputs(fields: Fields): string {
  return Object.entries(fields)
    .map(([name, value]) =>
      value ? `<input type="hidden" name="${asText(name)}" value="${asText(value)}">` : '',
    )
    .join('')
}

/** As HTML. */
export function appNameOf({ clientName, publicUrl }: Config): string {
  return asText(clientName ?? new URL(publicUrl).host)
}

/** For a page about a failure. The operator finds the cause in the log by this id. */
export function requestIdNote(words: Wording, requestId: string): string {
  const id = `<code>${asText(String(requestId))}</code>`
  return `<p class="apart">${words.say('requestId', { id })}</p>`
}
