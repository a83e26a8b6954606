import { bff, call } from './api.js'
import { $, button, caption, element, fill, handler, say } from './ui.js'

const TITLES = { github: 'GitHub', google: 'Google', mastodon: 'Mastodon' }

/**
 * `session.providers` is empty until the server is given a provider's settings, and the card then
 * stays hidden.
 */
export function showLinks(account, session) {
  const rows = (session?.providers ?? []).map((provider) => {
    const link = session.linked.find((candidate) => candidate.provider === provider)
    return link?.status === 'active'
      ? linkedRow(account, link)
      : unlinkedRow(account, provider, link)
  })
  $('#links-card').hidden = rows.length === 0
  fill($('#links'), rows)
}

function linkedRow(account, { provider, name }) {
  const title = TITLES[provider]
  const unlink = async () => {
    await call(account, `/linked/${provider}`, 'DELETE')
    await bff.read()
    say(`Unlinked ${title}.`)
  }
  const control = button(
    { id: `link-${provider}`, text: 'Unlink', name: `Unlink ${title} account ${name}` },
    unlink,
  )
  return element('li', { className: 'row' }, caption(title, name), control)
}

function unlinkedRow(account, provider, withdrawnLink) {
  const title = TITLES[provider]
  const server =
    provider === 'mastodon' &&
    element('input', {
      id: 'server',
      type: 'text',
      placeholder: 'mastodon.social',
      ariaLabel: 'Mastodon server',
    })
  const start = async () => {
    const input = server ? { server: server.value || server.placeholder } : {}
    location.assign((await call(account, `/linked/${provider}/login`, 'POST', input)).url)
  }
  const control = element(
    'button',
    { id: `link-${provider}`, type: 'submit', ariaLabel: `Link ${title}` },
    'Link',
  )
  const text = caption(title, withdrawnLink ? 'Access was withdrawn' : 'Not linked')
  return element(
    'li',
    {},
    element('form', { className: 'row', onsubmit: handler(start) }, text, server, control),
  )
}
