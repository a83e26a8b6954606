import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import { MAX_RETURN_TO } from '../../http/return-to.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import { appNameOf, type Fields, hiddenInputs, requestIdNote, sendPage } from '../pages/page.js'
import { asText, type Wording, wordingFor } from '../pages/wording.js'
import { isFull, whoIsSignedIn } from './notes.js'
import { BLUESKY, type Problem, problemOf } from './problems.js'
import type { Visitor } from './visitor.js'

export interface LoginView extends Visitor {
  identifier?: string
  /** Parameters that the forms pass on. */
  carried: Fields
  /** A failure to explain, and the request that met it. */
  error?: { name: string; requestId: string }
  asksForMore: boolean
  isNative: boolean
}

/** A browser keeps an address's fragment across redirects, but never sends it to a server. */
const KEEP_FRAGMENT = `
for (const input of document.getElementsByName('return_to')) {
  const whole = input.value + location.hash
  const fits = new URL(whole, location.origin).href.length <= ${MAX_RETURN_TO}
  if (fits && !input.value.includes('#')) input.value = whole
}`

export function sendLoginPage(config: Config, reply: FastifyReply, view: LoginView): FastifyReply {
  const { identifier, carried, error } = view
  const words = wordingFor(config, reply)
  const app = appNameOf(config)
  const provider = providerOf(config)
  const form = (id: string, fields: Fields, content = ''): string => {
    const inputs = hiddenInputs({ ...fields, own_form: 'true' })
    return `<form id="${id}" method="post" action="${config.routePrefix}/login">${inputs}${content}</form>`
  }
  // Signing up has a button of its own. The others carry `create` on only to a server that the link
  // has named.
  const signingIn = { ...carried, prompt: carried.prompt === 'create' ? undefined : carried.prompt }
  const problem =
    error && problemOf(config, { error: error.name, identifier, isFull: isFull(view) })

  // The form names the DID, which still resolves if the handle has changed.
  const returning = view.ended.map(({ did, handle }, index) => {
    const name = asText(handle === INVALID_HANDLE ? did : `@${handle}`)
    const label = words.say('continueAs', { name })
    const look = index === 0 ? ' class="primary" autofocus' : ''
    const button = `<button${leadsWithReturning(view) ? look : ''}>${label}</button>`
    return form(`returning-${index}`, { ...signingIn, identifier: did }, button)
  })
  const atProvider = `<button>${words.say('signInWith', { provider })}</button>`
  const signUp = form(
    'create',
    { ...carried, service: 'default', prompt: 'create' },
    `<button>${words.say('createAccount')}</button>`,
  )
  // A new account cannot be on a list of allowed accounts.
  const maySignUp = !config.allowedAccounts
  const or = `<p class="or">${words.say('or')}</p>`

  const content = `
  ${problem && !problem.isMistyped ? alertOf(words, problem) : ''}
  ${view.asksForMore ? `<p class="note">${words.say('morePermission', { app })}</p>` : ''}
  ${whoIsSignedIn(words, view)}
  ${returning.length > 0 ? returning.join('') + or : ''}
  ${form('typed', identifier ? carried : signingIn, fieldOf(config, words, view, problem))}
  ${problem?.offer ? form('offer', { ...signingIn, identifier: problem.offer }) : ''}
  ${or}
  ${form('provider', { ...signingIn, service: 'default' }, atProvider)}
  ${maySignUp ? signUp : ''}
  <p class="apart">${words.say('passwordNote')}</p>
  ${links([[words.say('backTo', { app }), view.backUrl]])}
  ${links([
    [words.say('terms'), config.tosUrl],
    [words.say('privacy'), config.policyUrl],
  ])}
  ${error ? requestIdNote(words, error.requestId) : ''}`
  // A native app's address must stay as it is listed.
  const script = carried.return_to && !view.isNative ? KEEP_FRAGMENT : undefined
  return sendPage(config, reply, {
    words,
    title: words.say('signInTitle', { app }),
    content,
    script,
  })
}

function providerOf({ defaultService }: Config): string {
  return defaultService === BLUESKY ? 'Bluesky' : asText(new URL(defaultService).host)
}

/** Someone who has named an account, or wants a further one, has come for the field. */
function leadsWithReturning({ ended, identifier, carried }: LoginView): boolean {
  return ended.length > 0 && !identifier && !carried.add
}

function alertOf(words: Wording, { key }: Problem): string {
  return `<p role="alert" id="problem">${words.say(key)}</p>`
}

function fieldOf(config: Config, words: Wording, view: LoginView, problem?: Problem): string {
  const isMain = !leadsWithReturning(view)
  const offer = problem?.offer && words.say('useHandle', { name: asText(problem.offer) })
  // The offer's button stands under the field but belongs to another form, so the Enter key never
  // chooses it.
  return `
    <label for="identifier">${words.say('identifierLabel')}</label>
    <p id="hint">${words.say('handleHint', { example: '<b>alice.bsky.social</b>' })}
      ${words.say('emailHint', { provider: providerOf(config) })}</p>
    <input id="identifier" name="identifier" value="${asText(view.identifier ?? '')}" required maxlength="2048"${isMain ? ' autofocus' : ''}
      autocomplete="username" autocapitalize="none" autocorrect="off" spellcheck="false" inputmode="email" dir="ltr"
      aria-describedby="${problem ? 'problem ' : ''}hint" aria-invalid="${problem?.isMistyped ?? false}">
    ${problem?.isMistyped ? alertOf(words, problem) : ''}
    ${offer ? `<button form="offer" class="offer">${offer}</button>` : ''}
    <button${isMain ? ' class="primary"' : ''}>${words.say('continue')}</button>`
}

function links(all: [label: string, url: string | undefined][]): string {
  const anchors = all.flatMap(([label, url]) =>
    url ? `<a href="${asText(url)}">${label}</a>` : [],
  )
  return anchors.length > 0 ? `<p class="links">${anchors.join(' ')}</p>` : ''
}
