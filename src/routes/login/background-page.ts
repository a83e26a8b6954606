import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import type { Grant } from '../../sessions/records.js'
import { appNameOf, type Fields, hiddenInputs, sendPage } from '../pages/page.js'
import { asText, wordingFor } from '../pages/wording.js'

interface BackgroundView {
  grant: Pick<Grant, 'did' | 'handle'>
  until: number
  /** What the form posts. */
  fields: Fields
  declineUrl: string
}

export function sendBackgroundPage(
  config: Config,
  reply: FastifyReply,
  view: BackgroundView,
): FastifyReply {
  const { did, handle } = view.grant
  const words = wordingFor(config, reply)
  const app = appNameOf(config)
  const name = `<b>${asText(handle === INVALID_HANDLE ? did : `@${handle}`)}</b>`
  const date = `<b>${words.date(view.until)}</b>`
  const content = `
  <p class="note">${words.say('backgroundEffect', { app, name, date })}</p>
  ${view.fields.scope ? `<p class="note">${words.say('morePermission', { app })}</p>` : ''}
  <p>${words.say('backgroundStop')}</p>
  <form method="post" action="${config.routePrefix}/login">${hiddenInputs(view.fields)}
    <button class="primary">${words.say('allow')}</button>
  </form>
  <a class="button" href="${asText(view.declineUrl)}">${words.say('notNow')}</a>
  <p class="apart">${words.say('backgroundConfirm')}</p>`
  return sendPage(config, reply, { words, title: words.say('backgroundTitle', { app }), content })
}
