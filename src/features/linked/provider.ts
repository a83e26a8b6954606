import type { GenericSchema } from 'valibot'
import type { Reply } from '../../net/net.js'
import type { Form } from '../../oauth/form.js'
import type { Link, OAuthApp, Place } from './records.js'

/** One server of a provider, and how to talk to it. */
export interface Site extends OAuthApp {
  authorizeUrl: string
  tokenUrl: string
  userUrl: string
  /** What `iss` must be, if a callback has one. */
  issuer: string
  revoke(link: Pick<Link, 'accessToken' | 'refreshToken'>): Promise<Reply | undefined>
}

/** What differs between providers. Everything else is shared. */
export interface Provider {
  scope: string
  /**
   * Set if there is only one. A link made at another, under earlier settings, must not send its
   * token to this.
   */
  server?: string
  /**
   * Revoking ends one token. Otherwise it ends the person's whole grant, and any newer link of
   * theirs with it.
   */
  revokesSingly?: boolean
  /** Further members of the authorization request. */
  parameters?: Form
  user: GenericSchema<unknown, { id: string; name: string }>
  /** Where a new link goes. `typed` is the `server` parameter, and `did` the account that asks. */
  locate(typed: string | undefined, did: string): Promise<Omit<Place, 'provider'>>
  site(place: Place): Promise<Site>
  /** The only place that the token is ever sent for a caller. No trailing slash. */
  apiRoot(server: string): string
  redirectUri(server: string): string
  /** Called when the server no longer knows our client. */
  forget?(place: Place): Promise<unknown>
}
