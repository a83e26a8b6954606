import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import type { Grant } from '../../sessions/records.js'
import { appNameOf, asText, type Fields, hiddenInputs, sendPage } from '../pages/page.js'

interface BackgroundView {
  grant: Pick<Grant, 'did' | 'handle'>
  until: number
  /** What the form posts. */
  fields: Fields
  declineUrl: string
}

const DATE = new Intl.DateTimeFormat('en', { dateStyle: 'long', timeZone: 'UTC' })

export function sendBackgroundPage(
  config: Config,
  reply: FastifyReply,
  view: BackgroundView,
): FastifyReply {
  const { did, handle } = view.grant
  const appName = appNameOf(config)
  const name = handle === INVALID_HANDLE ? did : `@${handle}`
  const content = `
  <p class="note">${asText(appName)} will be able to act as <b>${asText(name)}</b> while you are away, also after you sign out,
    until <b>${DATE.format(view.until)}</b>.</p>
  <p>To stop it sooner, remove it from your devices in this app, sign out everywhere, or withdraw this app's access at your provider.</p>
  <form method="post" action="${config.routePrefix}/login">${hiddenInputs(view.fields)}
    <button class="primary">Allow</button>
  </form>
  <a class="button" href="${asText(view.declineUrl)}">Not now</a>
  <p class="apart">Your provider may ask you to confirm.</p>`
  return sendPage(config, reply, `Let ${appName} work while you are away?`, content)
}
