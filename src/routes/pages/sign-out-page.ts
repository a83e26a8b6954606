import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import { appNameOf, type Fields, hiddenInputs, sendPage } from './page.js'
import { asText, wordingFor } from './wording.js'

/**
 * Asks before signing out, because any site can link here. Its button posts `fields` to `action`.
 */
export function sendSignOutPage(
  config: Config,
  reply: FastifyReply,
  { action, fields }: { action: string; fields: Fields },
): FastifyReply {
  const words = wordingFor(config, reply)
  const app = appNameOf(config)
  const content = `
  <form method="post" action="${asText(action)}">${hiddenInputs(fields)}
    <button class="primary">${words.say('signOut')}</button>
  </form>
  <a class="button" href="${config.publicUrl}/">${words.say('backTo', { app })}</a>`
  return sendPage(config, reply, { words, title: words.say('signOutTitle', { app }), content })
}

export function sendSignedOutPage(config: Config, reply: FastifyReply): FastifyReply {
  const words = wordingFor(config, reply)
  const title = words.say('signedOutTitle', { app: appNameOf(config) })
  const content = `
  <a class="button primary" href="${config.publicUrl}/">${words.say('goToApp')}</a>`
  return sendPage(config, reply, { words, title, content })
}
