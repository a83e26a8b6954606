import type { FastifyReply } from 'fastify'
import type { Config } from '../../config/config.js'
import { isResolvableHandle } from '../../identity/identifier.js'
import { INVALID_HANDLE } from '../../identity/identities.js'
import { MAX_ACCOUNTS } from '../../sessions/sessions.js'
import { appNameOf, type Fields, hiddenInputs, requestIdNote, sendPage } from '../pages/page.js'
import { asText, wordingFor } from '../pages/wording.js'
import { adviceFor } from './words.js'

export interface LoginView {
  identifier?: string
  /** Parameters that the forms pass on. */
  carried: Fields
  /** The name of a failure to explain. */
  error?: string
  /** The handles that this browser is signed in as, or undefined if that cannot be told. */
  handles?: string[]
  /** Where a person who does not want to sign in can go, if anywhere. */
  backUrl?: string
}

const BLUESKY = 'https://bsky.social'
const LIST = new Intl.ListFormat('en')

export function sendLoginPage(config: Config, reply: FastifyReply, view: LoginView): FastifyReply {
  const { identifier = '', carried, error, backUrl } = view
  const words = wordingFor(config, reply)
  const appName = appNameOf(config)
  const provider = asText(
    config.defaultService === BLUESKY ? 'Bluesky' : new URL(config.defaultService).host,
  )
  const form = (id: string, fields: Fields, content = ''): string =>
    `<form id="${id}" method="post" action="${config.routePrefix}/login">${hiddenInputs(fields)}${content}</form>`
  // Signing up has a button of its own. The others carry `create` on only to a server that the link
  // has named.
  const signingIn = { ...carried, prompt: carried.prompt === 'create' ? undefined : carried.prompt }

  const problem = error ? `<p role="alert" id="problem">${problemOf(view, error)}</p>` : ''
  const isMistyped = error === 'InvalidIdentifier' || error === 'AccountNotFound'
  const guess = error === 'InvalidIdentifier' ? guessHandle(config, identifier) : undefined
  // The offer's button stands under the field but belongs to another form, so the Enter key never
  // chooses it.
  const field = `
    <label for="identifier">Your handle or email address</label>
    <p id="hint">A handle is your full username, such as <b>alice.bsky.social</b>.
      An email address works if your account is with ${provider}.</p>
    <input id="identifier" name="identifier" value="${asText(identifier)}" required maxlength="2048" autofocus
      autocomplete="username" autocapitalize="none" autocorrect="off" spellcheck="false" inputmode="email"
      aria-describedby="${error ? 'problem ' : ''}hint" aria-invalid="${isMistyped}">
    ${isMistyped ? problem : ''}
    ${guess ? `<button form="offer" class="offer">Use ${asText(guess)}</button>` : ''}
    <button class="primary">Continue</button>`
  const atProvider = `<button>Sign in with ${provider}</button>`
  // A new account cannot be on a list of allowed accounts.
  const signUp = config.allowedAccounts
    ? ''
    : form(
        'create',
        { ...carried, service: 'default', prompt: 'create' },
        '<button>Create an account</button>',
      )

  const content = `
  ${isMistyped ? '' : problem}
  ${whoIsSignedIn(view)}
  ${form('typed', identifier ? carried : signingIn, field)}
  ${guess ? form('offer', { ...signingIn, identifier: guess }) : ''}
  <p class="or">or</p>
  ${form('provider', { ...signingIn, service: 'default' }, atProvider)}
  ${signUp}
  <p class="apart">Your password goes only to your own provider, the service that keeps your account.
    This app never sees it.</p>
  ${links({ [`Back to ${appName}`]: backUrl })}
  ${links({ 'Terms of service': config.tosUrl, 'Privacy policy': config.policyUrl })}
  ${error ? requestIdNote(words, reply.request.id) : ''}`
  return sendPage(config, reply, { words, title: `Sign in to ${appName}`, content })
}

/** Two error names each cover several mistakes, which what was sent tells apart. */
function problemOf(view: LoginView, error: string): string {
  if (error === 'InvalidRequest' && isFull(view)) return 'Another account cannot be added.'
  if (error !== 'InvalidIdentifier') return adviceFor(error)
  if (!view.identifier) return 'Enter your handle or email address.'
  return bareName(view.identifier)
    ? 'That handle needs its ending: the part after the first dot.'
    : adviceFor(error)
}

/** The `alice` of someone who has typed only the first part of a handle. */
function bareName(identifier: string): string | undefined {
  return /^@?([a-z\d-]+)\.?$/i.exec(identifier)?.[1]?.toLowerCase()
}

/**
 * It may be a stranger's account, so the page only offers it. Other services' handle endings are
 * not known.
 */
function guessHandle({ defaultService }: Config, identifier: string): string | undefined {
  const name = bareName(identifier)
  const handle = `${name}.bsky.social`
  return name && defaultService === BLUESKY && isResolvableHandle(handle) ? handle : undefined
}

function isFull({ carried, handles = [] }: LoginView): boolean {
  return Boolean(carried.add) && handles.length >= MAX_ACCOUNTS
}

function whoIsSignedIn(view: LoginView): string {
  const { carried, handles } = view
  const note = (html: string): string => `<p class="note">${html}</p>`
  if (!handles) {
    const effect = carried.add
      ? 'adds an account beside yours'
      : 'with another account replaces yours'
    return note(`If you are already signed in here, continuing ${effect}.`)
  }
  if (handles.length === 0) return ''
  const names = handles.map((handle) =>
    handle === INVALID_HANDLE
      ? 'an account with an unconfirmed handle'
      : `<b>@${asText(handle)}</b>`,
  )
  const who = `You are signed in as ${LIST.format(names)}.`
  if (isFull(view)) {
    return note(
      `${who} A browser can hold ${MAX_ACCOUNTS} accounts, so sign one out to add another.`,
    )
  }
  if (carried.add) return note(`${who} Continuing adds an account, and signs nobody out.`)
  return note(
    `${who} Continuing with another account replaces ${handles.length > 1 ? 'them all' : 'this one'}.`,
  )
}

function links(addresses: Fields): string {
  const anchors = Object.entries(addresses).flatMap(([label, url]) =>
    url ? `<a href="${asText(url)}">${label}</a>` : [],
  )
  return anchors.length > 0 ? `<p class="links">${anchors.join(' ')}</p>` : ''
}
