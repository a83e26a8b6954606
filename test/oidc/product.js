// A product that speaks the protocol by hand, so that a test can get any part of it wrong.
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { approve, Browser } from '../support/browser.js'

export const VISIT = {
  'sec-fetch-mode': 'navigate',
  'sec-fetch-site': 'cross-site',
  accept: 'text/html',
}
export const FORM = { 'content-type': 'application/x-www-form-urlencoded' }

/** A list gives a parameter several times, and undefined leaves it out. */
export function encode(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, value]) =>
    [value ?? []].flat().map((one) => [name, one]),
  )
  return new URLSearchParams(pairs).toString()
}

export const answerIn = ({ location }) => Object.fromEntries(new URL(location).searchParams)

export class Product {
  constructor(id, secret = `${randomId()} +%:é`) {
    Object.assign(this, { id, secret, verifier: randomId() })
    this.redirectUri = `https://${id}.bff-suite.net/callback?from=bff`
    this.logoutUri = `https://${id}.bff-suite.net`
  }

  settings(more = {}) {
    const all = {
      SECRET: this.secret,
      REDIRECT_URIS: this.redirectUri,
      LOGOUT_URIS: this.logoutUri,
      ...more,
    }
    return Object.fromEntries(
      Object.entries(all).map(([name, value]) => [`OIDC_${this.id.toUpperCase()}_${name}`, value]),
    )
  }

  request(changes) {
    return encode({
      client_id: this.id,
      redirect_uri: this.redirectUri,
      response_type: 'code',
      scope: 'openid profile email',
      state: '{"a":"b c"}',
      nonce: 'n',
      code_challenge: sha256(this.verifier),
      code_challenge_method: 'S256',
      ...changes,
    })
  }

  authorize(browser, changes, headers) {
    return browser.get(`/bff/oidc/authorize?${this.request(changes)}`, { ...VISIT, ...headers })
  }

  async code(browser, changes) {
    return answerIn(await this.authorize(browser, changes)).code
  }

  basic(secret = encodeURIComponent(this.secret)) {
    return { authorization: `Basic ${Buffer.from(`${this.id}:${secret}`).toString('base64')}` }
  }

  redeem(bff, code, changes, headers = this.basic()) {
    const form = {
      grant_type: 'authorization_code',
      code,
      redirect_uri: this.redirectUri,
      code_verifier: this.verifier,
      ...changes,
    }
    return new Browser(bff).send('POST', '/bff/oidc/token', {
      body: encode(form),
      headers: { ...FORM, ...headers },
    })
  }

  async signIn(browser, changes) {
    return (await this.redeem(browser.bff, await this.code(browser, changes))).json
  }
}

export function userInfo(bff, token) {
  return new Browser(bff).get('/bff/oidc/userinfo', { authorization: `Bearer ${token}` })
}

/** Follows the redirect to the sign-in page, signs in there, and gives the reply of /resume. */
export async function viaSignInPage(browser, sent, account, verdict) {
  const page = new URL(sent.location)
  const started = await browser.post(page.pathname, {
    ...answerIn(sent),
    identifier: account.handle,
  })
  const returned = await browser.get(await approve(started.location, account, verdict), VISIT)
  return browser.get(returned.location, VISIT)
}
