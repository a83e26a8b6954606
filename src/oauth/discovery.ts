import { LRUCache } from 'lru-cache'
import * as v from 'valibot'
import { BffError, isError } from '../lib/errors.js'
import { SharedWork } from '../lib/shared-work.js'
import { DAY, MINUTE } from '../lib/time.js'
import { readJson, unexpectedStatus } from '../net/json.js'
import type { Net } from '../net/net.js'

export const Endpoint = v.pipe(v.string(), v.maxLength(2048), v.regex(/^https?:\/\//), v.url())
const Origin = v.pipe(
  Endpoint,
  v.check((text) => URL.parse(text)?.origin === text),
)
const listing = (value: string): v.GenericSchema<string[]> =>
  v.pipe(v.array(v.string()), v.includes(value))

const ProtectedResource = v.object({
  resource: Endpoint,
  authorization_servers: v.strictTuple([Origin]),
})

/** https://atproto.com/specs/oauth#server-metadata */
const ServerMetadata = v.object({
  issuer: v.string(),
  authorization_endpoint: Endpoint,
  token_endpoint: Endpoint,
  pushed_authorization_request_endpoint: Endpoint,
  // Some servers write a member that they lack as null, or as an empty string.
  revocation_endpoint: v.nullish(v.union([Endpoint, v.literal('')])),
  prompt_values_supported: v.fallback(v.optional(v.array(v.string())), undefined),
  protected_resources: v.nullish(v.array(v.string())),
  require_pushed_authorization_requests: v.literal(true),
  authorization_response_iss_parameter_supported: v.literal(true),
  client_id_metadata_document_supported: v.literal(true),
  require_request_uri_registration: v.nullish(v.literal(true)),
  response_types_supported: listing('code'),
  grant_types_supported: v.intersect([listing('authorization_code'), listing('refresh_token')]),
  code_challenge_methods_supported: listing('S256'),
  token_endpoint_auth_methods_supported: v.intersect([listing('none'), listing('private_key_jwt')]),
  token_endpoint_auth_signing_alg_values_supported: listing('ES256'),
  dpop_signing_alg_values_supported: listing('ES256'),
  scopes_supported: listing('atproto'),
})
export type AuthServer = v.InferOutput<typeof ServerMetadata>

/** Metadata this old is still used for a refresh or a revocation, while a new copy is fetched. */
const REFETCH_AFTER = 10 * MINUTE
const KEPT_FOR = DAY

/**
 * Finds authorization servers. Only `lastSeenAt` and `forIssuer` use a cache, and neither decides
 * who someone is.
 */
export class Discovery {
  readonly #recent = new LRUCache<string, AuthServer>({
    max: 1000,
    maxSize: 2 ** 23,
    sizeCalculation: (server) => JSON.stringify(server).length,
    ttl: KEPT_FOR,
  })
  readonly #lastIssuers = new LRUCache<string, string>({ max: 10_000 })
  readonly #loading = new SharedWork<AuthServer>()

  constructor(private readonly net: Net) {}

  /** Never cached, because it decides which server may speak for an account. */
  async issuerOf(pds: string): Promise<string> {
    const document = await this.#fetch(
      `${pds}/.well-known/oauth-protected-resource`,
      ProtectedResource,
    )
    if (withoutSlash(document.resource) === pds) return document.authorization_servers[0]
    throw new BffError('UnsupportedServer', `The OAuth metadata of ${pds} describes another server`)
  }

  /** The server that `origin` last led to, if we still have its metadata. */
  lastSeenAt(origin: string): AuthServer | undefined {
    return this.#recent.get(this.#lastIssuers.get(origin) ?? '')
  }

  async forPds(pds: string): Promise<AuthServer> {
    const load = this.#loadAhead(pds)
    return this.#seenAt(pds, checkServes(await load(await this.issuerOf(pds)), pds))
  }

  /** A server that a person names may be a PDS or an entryway. */
  async forAddress(origin: string): Promise<AuthServer> {
    const load = this.#loadAhead(origin)
    try {
      return this.#seenAt(origin, checkServes(await load(await this.issuerOf(origin)), origin))
    } catch (error) {
      if (!isError(error, 'UnsupportedServer')) throw error
      return this.#seenAt(origin, await load(origin))
    }
  }

  /** For an issuer that has given us a grant. */
  async forIssuer(issuer: string): Promise<AuthServer> {
    const known = this.#recent.get(issuer)
    if (known && this.#recent.getRemainingTTL(issuer) < KEPT_FOR - REFETCH_AFTER) {
      this.refetch(issuer)
    }
    try {
      return known ?? (await this.#loading.join(issuer, () => this.load(issuer)))
    } catch (error) {
      // This issuer has worked before, so a bad document is its outage and no fault of the request.
      throw isError(error, 'UnsupportedServer')
        ? new BffError('UpstreamFailure', error.message)
        : error
    }
  }

  /** Renews the cached metadata in the background. If that fails, the old copy stays. */
  refetch(issuer: string): void {
    this.#loading.join(issuer, () => this.load(issuer)).catch(() => {})
  }

  /**
   * Starts to fetch the metadata of the issuer that `origin` named last time, and gives a `load`
   * that uses it if it fits.
   */
  #loadAhead(origin: string): (issuer: string) => Promise<AuthServer> {
    const expected = this.#lastIssuers.get(origin)
    const early = expected ? this.load(expected) : undefined
    early?.catch(() => {})
    return (issuer) => (early && issuer === expected ? early : this.load(issuer))
  }

  #seenAt(origin: string, server: AuthServer): AuthServer {
    this.#lastIssuers.set(origin, server.issuer)
    return server
  }

  /** Fetches an issuer's metadata afresh. */
  async load(issuer: string): Promise<AuthServer> {
    const server = await this.#fetch(
      `${issuer}/.well-known/oauth-authorization-server`,
      ServerMetadata,
    )
    if (server.issuer !== issuer) {
      throw new BffError(
        'UnsupportedServer',
        `The OAuth metadata of ${issuer} names another issuer`,
      )
    }
    // Browsers go to this one, so the address guard never sees it.
    if (issuer.startsWith('https:') && !server.authorization_endpoint.startsWith('https:')) {
      throw new BffError(
        'UnsupportedServer',
        `The authorization_endpoint of ${issuer} does not use https`,
      )
    }
    this.#recent.set(issuer, server)
    return server
  }

  async #fetch<S extends v.GenericSchema>(url: string, schema: S): Promise<v.InferOutput<S>> {
    const reply = await this.net.request(url)
    if (reply.status >= 500 || reply.status === 429) throw unexpectedStatus(reply)
    if (reply.status !== 200) throw unexpectedStatus(reply, 'UnsupportedServer')
    const document = readJson(reply, schema, 'UnsupportedServer')
    if (/^application\/json\b/i.test(String(reply.headers['content-type']))) return document
    throw new BffError('UnsupportedServer', `${url} is not served as application/json`)
  }
}

/**
 * An issuer may list the PDSes that it speaks for: https://www.rfc-editor.org/rfc/rfc9728#section-4
 */
export function checkServes(server: AuthServer, pds: string): AuthServer {
  if (server.protected_resources?.map(withoutSlash).includes(pds) ?? true) return server
  throw new BffError(
    'UnsupportedServer',
    `${server.issuer} does not list ${pds} among its protected_resources`,
  )
}

function withoutSlash(url: string): string {
  return url.replace(/\/$/, '')
}
