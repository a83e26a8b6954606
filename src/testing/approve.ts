import type { TestAccount } from './accounts.js'
import { type Jar, NAVIGATION, type Reply, type SendOptions, send } from './send.js'

/**
 * Does what a person does at the authorization server, and gives the address that it sends them
 * back to. A server that redirects at once shows no page.
 */
export async function approve(
  address: string,
  account: TestAccount,
  verdict: 'consent' | 'reject' = 'consent',
): Promise<string> {
  const jar: Jar = new Map()
  const { origin } = new URL(address)
  const visit = (url: string, options: SendOptions): Promise<Reply> =>
    send(jar, origin, url.replace(origin, ''), options)
  const page = await visit(address, { headers: { ...NAVIGATION, 'sec-fetch-site': 'cross-site' } })
  if (page.location) return page.location

  const sameOrigin = {
    origin,
    referer: address,
    'sec-fetch-site': 'same-origin',
    'sec-fetch-mode': 'same-origin',
  }
  async function api(name: string, json: object, authorization?: string): Promise<Reply['json']> {
    const reply = await visit(`/@atproto/oauth-provider/~api/${name}`, {
      method: 'POST',
      json,
      headers: { ...sameOrigin, 'x-csrf-token': jar.get('csrf-token'), authorization },
    })
    if (reply.status !== 200) throw new Error(`${name} failed: ${reply.text}`)
    return reply.json
  }
  const signedIn = await api('sign-in', {
    locale: 'en',
    username: account.handle,
    password: account.password,
  })
  const choice = verdict === 'consent' ? { did: account.did } : {}
  const decided = await api(verdict, choice, `Bearer ${signedIn?.ephemeralToken}`)
  const last = await visit(String(decided?.url), { headers: { ...sameOrigin, ...NAVIGATION } })
  if (!last.location) throw new Error(`The PDS answered ${last.status}, and did not redirect`)
  return last.location
}
