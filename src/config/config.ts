import { randomId } from '../lib/ids.js'
import { checkUrl } from '../net/guard.js'
import { parseClientKeys } from './client-keys.js'
import { readDataFolder, type Storage } from './data-folder.js'
import type { Settings } from './env-file.js'
import { type ForwardTarget, forwardTargets, isOwnAddress } from './forwarding.js'
import { type OidcClient, readOidcClients } from './oidc.js'
import { checkLogo, type PageSettings, readPageSettings } from './pages.js'
import * as is from './parsers.js'
import { type Providers, readProviders } from './providers.js'
import { needsSignIn, publicPath } from './public-paths.js'
import { type Parse, Reader } from './reader.js'
import { parseRedisUrl } from './redis-url.js'

/** docs/settings.md describes each setting. Durations are in milliseconds. */
export interface Config extends Storage, PageSettings {
  publicUrl: string
  /** Empty, or a path such as `/auth`. */
  routePrefix: string
  host: string
  port: number
  scope: string[]
  optionalScope: string[]
  frontendOrigins: string[]
  loginPageUrl?: string
  clientName?: string
  tosUrl?: string
  policyUrl?: string
  privateHosts: string[]
  defaultService: string
  plcUrl: string
  handleResolverUrl?: string
  dnsServers: string[]
  dohUrl?: string
  /** Address ranges, or a number of hops. */
  trustProxy: string[] | number
  xrpcAllow?: string[]
  xrpcDeny: string[]
  serviceAuthAllow: { aud: string; lxm: string }[]
  proxyAudiences?: string[]
  defaultAppview?: string
  publicAppviewUrl?: string
  maxUploadBytes: number
  maxSpoolBytes: number
  rateLimitLogin: number
  rateLimitXrpc: number
  sessionIdle: number
  sessionMax: number
  /** Of a background grant. It is 0 when there are none. */
  backgroundLife: number
  maxDevices: number
  allowedAccounts?: ReadonlySet<string>
  internalHost: string
  internalPort?: number
  internalKeys: string[]
  nativeRedirectUris: string[]
  providers: Providers
  oidcClients: OidcClient[]
  staticDir?: string
  forwardTo: ForwardTarget[]
  maxForwarded: number
  cachedSessions: number
  requireSignIn: boolean
  publicPaths: string[]
  logLevel: string
  /**
   * Set in the plugin, where the HTTP server and every other path are the embedding application's.
   */
  isEmbedded: boolean
  /** What `atproto-bff config` prints. */
  shown: ReadonlyMap<string, string>
  /** The names of the settings whose value is in quotes. */
  quoted: ReadonlySet<string>
}

const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent']
const EMBEDDERS_OWN = [
  'HOST',
  'TRUST_PROXY',
  'LOG_LEVEL',
  'STATIC_DIR',
  'FORWARD_TO',
  'MAX_FORWARDED',
  'REQUIRE_SIGN_IN',
  'PUBLIC_PATHS',
]
const MIB = 2 ** 20

/** Throws one error that lists every fault, those already in `faults` included. */
export function readConfig(
  settings: Settings,
  { faults = [] as string[], hasOwnStore = false, isEmbedded = false, defaultDataDir = '' } = {},
): Config {
  const read = new Reader(isEmbedded ? withoutEmbeddersOwn(settings) : settings, faults)
  const port = read.or('PORT', is.integer(1, 65_535), '3000')
  const publicUrl = read.or('PUBLIC_URL', is.publicUrl, `http://127.0.0.1:${port}`)
  const development = publicUrl.startsWith('http:')
  const routePrefix = read.or('ROUTE_PREFIX', is.pathPrefix, '')
  const privateHosts = read.or('ALLOW_PRIVATE_HOSTS', is.list(is.hostName), '')
  const reachable = (parse: Parse<string>): Parse<string> => {
    return (text) => {
      checkUrl(new URL(is.url(text)), privateHosts)
      return parse(text)
    }
  }
  const server = reachable(is.origin)
  const dnsSource: Parse<string | string[]> = (text) =>
    text.includes('://') ? reachable(is.url)(text) : is.list(is.dnsServer)(text)
  const dns = read.or('DNS_SERVERS', dnsSource, '')
  const clientKeys = read.secret('CLIENT_KEYS', parseClientKeys)
  const secrets = read.secret('SECRETS', is.secrets)
  // Judged by the text, so that a faulty https address does not hide the faults of a production
  // set-up.
  const isLive = /^https:/i.test(read.shown.get('PUBLIC_URL') ?? '')
  const stored = readDataFolder(read, isLive ? undefined : defaultDataDir)
  const frontendOrigins = read.or('FRONTEND_ORIGINS', is.list(is.origin), '')
  const allowedAccounts = read.restriction('ALLOWED_ACCOUNTS', is.list(is.did))
  const serviceOrNone: Parse<string> = (text) => (text === 'none' ? text : is.service(text))
  const defaultAppview = read.or(
    'DEFAULT_APPVIEW',
    serviceOrNone,
    'did:web:api.bsky.app#bsky_appview',
  )
  const level = is.matching((text) => LOG_LEVELS.includes(text), `one of ${LOG_LEVELS.join(', ')}`)

  const config: Config = {
    publicUrl,
    development,
    routePrefix,
    host: read.or('HOST', is.listenHost, '127.0.0.1'),
    port,
    redis: read.secret('REDIS_URL', parseRedisUrl),
    redisPrefix: read.or('REDIS_PREFIX', String, 'bff:'),
    folder: stored.folder,
    clientKeys: development ? [] : (clientKeys ?? stored.clientKeys ?? []),
    secrets: secrets ?? stored.secrets ?? [randomId()],
    missingKeys: stored.missingKeys,
    scope: read.or('SCOPE', is.scope, 'atproto transition:generic'),
    optionalScope: read.or('OPTIONAL_SCOPE', is.scope, ''),
    frontendOrigins,
    loginPageUrl: read.optional(
      'LOGIN_PAGE_URL',
      is.loginPage(publicUrl, routePrefix, frontendOrigins),
    ),
    clientName: read.optional('CLIENT_NAME', String),
    ...readPageSettings(read, publicUrl),
    tosUrl: read.optional('TOS_URL', is.httpsUrl),
    policyUrl: read.optional('POLICY_URL', is.httpsUrl),
    privateHosts,
    defaultService: read.or('DEFAULT_SERVICE', server, 'https://bsky.social'),
    plcUrl: read.or('PLC_URL', server, 'https://plc.directory'),
    handleResolverUrl: read.optional('HANDLE_RESOLVER_URL', server),
    dnsServers: typeof dns === 'string' ? [] : dns,
    dohUrl: typeof dns === 'string' ? dns : undefined,
    trustProxy: read.or('TRUST_PROXY', is.trustedProxies, ''),
    xrpcAllow: read.restriction('XRPC_ALLOW', is.list(is.methodPattern)),
    xrpcDeny: read.or('XRPC_DENY', is.list(is.methodPattern), ''),
    serviceAuthAllow: read.or('SERVICE_AUTH_ALLOW', is.list(is.serviceAuthPair), ''),
    proxyAudiences: read.restriction('PROXY_AUDIENCES', is.list(is.service)),
    defaultAppview: defaultAppview === 'none' ? undefined : defaultAppview,
    publicAppviewUrl: read.optional('PUBLIC_APPVIEW_URL', server),
    maxUploadBytes: read.or('MAX_UPLOAD_BYTES', is.integer(1), String(300 * MIB)),
    maxSpoolBytes: read.or('MAX_SPOOL_BYTES', is.integer(1), String(2048 * MIB)),
    rateLimitLogin: read.or('RATE_LIMIT_LOGIN', is.integer(0), '30'),
    rateLimitXrpc: read.or('RATE_LIMIT_XRPC', is.integer(0), '300'),
    sessionIdle: read.or('SESSION_IDLE_DAYS', is.days, '90'),
    sessionMax: read.or('SESSION_MAX_DAYS', is.days, '730'),
    backgroundLife: read.or('BACKGROUND_DAYS', is.backgroundDays, '0'),
    maxDevices: read.or('MAX_DEVICES', is.integer(0), '200'),
    allowedAccounts: allowedAccounts && new Set(allowedAccounts),
    internalHost: read.or('INTERNAL_HOST', is.listenHost, '127.0.0.1'),
    internalPort: read.optional('INTERNAL_PORT', is.integer(1, 65_535)),
    internalKeys: read.secret('INTERNAL_KEYS', is.secrets) ?? [],
    nativeRedirectUris: read.or('NATIVE_REDIRECT_URIS', is.list(is.nativeRedirect), ''),
    providers: readProviders(read, server, reachable(is.url)),
    oidcClients: readOidcClients(read),
    staticDir: read.optional('STATIC_DIR', is.directory),
    forwardTo: read.or('FORWARD_TO', forwardTargets, ''),
    maxForwarded: read.or('MAX_FORWARDED', is.integer(1), '10000'),
    cachedSessions: read.or('CACHED_SESSIONS', is.integer(1), '10000'),
    requireSignIn: read.or('REQUIRE_SIGN_IN', is.flag, 'false'),
    publicPaths: read.or('PUBLIC_PATHS', is.list(publicPath), ''),
    logLevel: read.or('LOG_LEVEL', (text) => level(text.toLowerCase()), 'info'),
    isEmbedded,
    shown: read.shown,
    quoted: read.quoted,
  }

  if (!config.scope.includes('atproto')) read.fault('SCOPE', 'must include atproto')
  if (/^\/xrpc(\/|$)/.test(routePrefix)) {
    read.fault('ROUTE_PREFIX', 'cannot be under /xrpc, which is for the PDS')
  }
  if (config.internalPort === port && !isEmbedded) {
    read.fault('INTERNAL_PORT', 'must differ from PORT')
  }
  if (config.backgroundLife > 0 && !isEmbedded && !read.has('INTERNAL_KEYS')) {
    read.fault(
      'BACKGROUND_DAYS',
      'needs INTERNAL_PORT and INTERNAL_KEYS, since only a backend can use such a grant',
    )
  }
  checkForwarding(read, config)
  checkLogo(read, config)
  if (isLive && !config.folder) requireProductionSettings(read, hasOwnStore)
  if (faults.length > 0) {
    throw new Error(`Invalid settings:\n${faults.map((fault) => `  ${fault}`).join('\n')}`)
  }
  read.shown.set('PUBLIC_URL', publicUrl)
  return Object.freeze(config)
}

/**
 * An embedding application may use these names in its own way. PORT matters only for the default
 * PUBLIC_URL.
 */
function withoutEmbeddersOwn(settings: Settings): Settings {
  const ignored = settings.PUBLIC_URL ? [...EMBEDDERS_OWN, 'PORT'] : EMBEDDERS_OWN
  return Object.fromEntries(Object.entries(settings).filter(([name]) => !ignored.includes(name)))
}

function checkForwarding(read: Reader, config: Config): void {
  const { publicUrl, loginPageUrl } = config
  const listeners = [
    { host: config.host, port: config.port },
    { host: config.internalHost, port: config.internalPort },
  ]
  for (const { origin } of config.forwardTo.filter((target) =>
    isOwnAddress(target.origin, { publicUrl, listeners }),
  )) {
    read.fault(
      'FORWARD_TO',
      `${origin} is this server's own address; name the app's, and run the two on different ports`,
    )
  }
  if (config.publicPaths.length > 0 && !config.requireSignIn) {
    read.fault('PUBLIC_PATHS', 'needs REQUIRE_SIGN_IN=true, without which every path is public')
  }
  if (
    loginPageUrl?.startsWith(`${publicUrl}/`) &&
    needsSignIn(config, new URL(loginPageUrl).pathname)
  ) {
    read.fault(
      'LOGIN_PAGE_URL',
      'must be in PUBLIC_PATHS with REQUIRE_SIGN_IN, or nobody signed out could open it',
    )
  }
}

function requireProductionSettings(read: Reader, hasOwnStore: boolean): void {
  const required = 'is required when PUBLIC_URL is https'
  for (const name of ['CLIENT_KEYS', 'SECRETS']) {
    if (!read.has(name)) {
      read.fault(name, `${required}; run \`atproto-bff keygen >> .env\`, or set DATA_DIR`)
    }
  }
  if (!hasOwnStore && !read.has('REDIS_URL')) {
    read.fault('REDIS_URL', `${required}, unless DATA_DIR names a folder that lasts`)
  }
}
