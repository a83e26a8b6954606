// Every route of the product, and who may call it. admission.test.js fails for a route that is not
// here.

import { Product } from '../oidc/product.js'

const VOUCHED = {
  'signed out': '401 AuthenticationRequired',
  'ended elsewhere': '401 SessionEnded',
  blocked: '401 SessionEnded',
  revoked: '401 SessionEnded',
  refused: '401 SessionEnded',
  'locked out': '403 AccountDenied',
  'store down': '503 StoreUnavailable',
}
/** Leaving needs no standing. */
const LEAVING = {
  ...Object.fromEntries(Object.keys(VOUCHED).map((state) => [state, '204'])),
  'store down': '503 StoreUnavailable',
}
const LEAVING_EVERYWHERE = { ...VOUCHED, refused: '204', 'locked out': '204' }
/** A backend is not told why an account has no session. */
const FOR_A_BACKEND = {
  ...VOUCHED,
  'ended elsewhere': '401 AuthenticationRequired',
  blocked: '403 AccountDenied',
  revoked: '401 AuthenticationRequired',
  refused: '401 AuthenticationRequired',
}
const whateverTheState = (outcome) => ({
  ...Object.fromEntries(Object.keys(VOUCHED).map((state) => [state, outcome])),
  'store down': '503 StoreUnavailable',
})

const FOR_A_PRODUCT = {
  by: ['cookie'],
  live: 'code',
  states: {
    ...whateverTheState('login_required'),
    blocked: 'access_denied',
    'locked out': 'access_denied',
    'store down': 'temporarily_unavailable',
  },
  strangers: 'login_required',
}

export const WIKI = new Product('wiki')
export const STATES = ['live', ...Object.keys(VOUCHED)]
export const CREDENTIALS = ['cookie', 'token', 'identity', 'key']
const PERSON = ['cookie', 'token']
const PERSON_OR_APP = ['cookie', 'token', 'identity']

/**
 * `by` lists the credentials that a route takes, and `live` and `states` its answers to them. Any
 * other credential gets `strangers`, by default 401. `path` and `json` may be functions of the
 * session under test.
 */
export const GUARDED = [
  { route: 'GET /session', by: PERSON, live: '200' },
  { route: 'POST /session/refresh', by: PERSON, live: '200' },
  { route: 'GET /session/verify', by: PERSON, live: '204' },
  { route: 'POST /session/switch', by: PERSON, live: '200', json: ({ did }) => ({ did }) },
  {
    route: 'POST /login',
    json: () => ({ background: true }),
    by: PERSON,
    live: { cookie: '200', token: '400 InvalidRequest' },
    accept: 'application/json',
  },
  { route: 'GET /session/devices', by: PERSON, live: '200' },
  {
    route: 'DELETE /session/devices/:id',
    path: ({ device }) => `/session/devices/${device}`,
    by: PERSON,
    live: '204',
  },
  { route: 'POST /logout', by: PERSON, live: '204', states: LEAVING, strangers: '204' },
  {
    route: 'POST /logout',
    json: () => ({ everywhere: true }),
    by: PERSON,
    live: '204',
    states: LEAVING_EVERYWHERE,
  },
  { route: 'GET,POST /xrpc/*', path: () => '/xrpc/net.suite.call', by: PERSON_OR_APP, live: '200' },
  {
    route: 'POST /linked/github/login',
    by: PERSON,
    live: { cookie: '303', token: '400 InvalidRequest' },
  },
  { route: 'DELETE /linked/github', by: PERSON, live: '204' },
  {
    route: 'GET,POST,PUT,PATCH,DELETE /linked/github/api/*',
    path: () => '/linked/github/api/user',
    by: PERSON_OR_APP,
    live: '404 NotLinked',
  },
  // The outcome of a redirect to a product is its `error`, or `code`.
  {
    route: 'GET /bff/oidc/authorize',
    path: () => `/bff/oidc/authorize?${WIKI.request({ prompt: 'none' })}`,
    ...FOR_A_PRODUCT,
  },
  {
    route: 'GET /bff/oidc/resume/:id',
    path: ({ resume }) => resume,
    ...FOR_A_PRODUCT,
    states: { ...FOR_A_PRODUCT.states, 'store down': '503 StoreUnavailable' },
    strangers: { 'store down': '503 StoreUnavailable', otherwise: 'login_required' },
  },
  {
    route: 'POST /bff/oidc/logout/confirm',
    by: PERSON,
    live: '200',
    states: { ...whateverTheState('200') },
    strangers: '200',
  },
  { route: 'GET /a-forwarded-page', isTheApps: true, by: PERSON, live: '200' },
  // The plugin gives an application nobody, and no reason.
  {
    route: 'GET /an-embedded-route',
    isTheApps: true,
    isEmbedded: true,
    by: PERSON,
    live: '200',
    strangers: '401',
    states: { ...whateverTheState('401'), 'locked out': '403', 'store down': '503' },
  },

  {
    route: 'internal GET,POST /xrpc/*',
    path: () => '/xrpc/net.suite.call',
    by: ['key'],
    live: '200',
    states: FOR_A_BACKEND,
  },
  {
    route: 'internal GET,POST,PUT,PATCH,DELETE /linked/github/api/*',
    path: () => '/linked/github/api/user',
    by: ['key'],
    live: '404 NotLinked',
    states: {
      ...whateverTheState('404 NotLinked'),
      blocked: '403 AccountDenied',
      'locked out': '403 AccountDenied',
    },
  },
  {
    route: 'internal GET /accounts/:did/sessions',
    path: ({ did }) => `/accounts/${did}/sessions`,
    by: ['key'],
    live: '200',
    states: whateverTheState('200'),
  },
  {
    route: 'internal DELETE /accounts/:did/sessions',
    path: ({ did }) => `/accounts/${did}/sessions`,
    by: ['key'],
    live: '204',
    states: whateverTheState('204'),
  },
  {
    route: 'internal GET /accounts/:did',
    path: ({ did }) => `/accounts/${did}`,
    by: ['key'],
    live: '200',
    states: whateverTheState('200'),
  },
  {
    route: 'internal DELETE /accounts/:did',
    path: ({ did }) => `/accounts/${did}`,
    by: ['key'],
    live: '204',
    states: whateverTheState('204'),
  },
  {
    route: 'internal PUT,DELETE /accounts/:did/block',
    path: ({ did }) => `/accounts/${did}/block`,
    by: ['key'],
    live: '204',
    states: whateverTheState('204'),
  },
].map((row) => {
  const [, internal, methods, url] = /^(internal )?(\S+) (\S+)$/.exec(row.route)
  const defaults = { path: () => url, states: VOUCHED, strangers: '401 AuthenticationRequired' }
  return { ...defaults, ...row, isInternal: Boolean(internal), methods: methods.split(','), url }
})

/**
 * The routes that need no caller. The callbacks, the trades of a code and what OpenID Connect's
 * tokens open have a secret of their own.
 */
export const OPEN = [
  'GET /healthz',
  'GET /readyz',
  'GET /oauth-client-metadata.json',
  'GET /jwks.json',
  'GET /bff/jwks.json',
  'GET /bff/client.js',
  'GET /bff/openapi.json',
  'GET /bff/words.json',
  'GET /logout',
  'GET /login',
  'POST /login',
  'GET /callback',
  'GET /linked/github/callback',
  'POST /session/token',
  'GET /bff/oidc/.well-known/openid-configuration',
  'GET /bff/oidc/jwks.json',
  'POST /bff/oidc/authorize',
  'POST /bff/oidc/token',
  'GET /bff/oidc/userinfo',
  'POST /bff/oidc/userinfo',
  'GET /bff/oidc/logout',
  'POST /bff/oidc/logout',
  'internal GET /metrics',
]
