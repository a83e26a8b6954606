import { Backends } from '../callers/backends.js'
import { Callers } from '../callers/callers.js'
import { Cookies } from '../callers/cookies.js'
import { Credentials } from '../callers/credentials.js'
import { GrantChooser } from '../callers/grant-chooser.js'
import { Renewals } from '../callers/renewals.js'
import { SignedIdentities } from '../callers/signed-identities.js'
import type { Config } from '../config/config.js'
import { RateLimit } from '../http/rate-limit.js'
import type { Identities } from '../identity/identities.js'
import { Background } from '../lib/background.js'
import type { Log } from '../lib/log.js'
import type { Meter } from '../lib/meter.js'
import { deriveSecrets, type Secrets } from '../lib/secrets.js'
import type { Clock } from '../lib/time.js'
import type { Net } from '../net/net.js'
import { Allowances } from '../proxy/allowances.js'
import { Bodies } from '../proxy/body.js'
import { DefaultAppview } from '../proxy/default-appview.js'
import { type NoteShareReached, shareNotes } from '../proxy/fair-share.js'
import { MethodPolicy } from '../proxy/method-policy.js'
import { Tries } from '../proxy/tries.js'
import { XrpcProxy } from '../proxy/xrpc.js'
import { Accounts } from '../sessions/accounts.js'
import { BackgroundGrants } from '../sessions/background-grants.js'
import { Blocks } from '../sessions/blocks.js'
import { Devices } from '../sessions/devices.js'
import { createEmit, type Emit, type Listener } from '../sessions/events.js'
import { GrantEnder } from '../sessions/grant-ender.js'
import { Grants } from '../sessions/grants.js'
import { openSessionTables } from '../sessions/records.js'
import { Sessions } from '../sessions/sessions.js'
import { Turns } from '../sessions/turns.js'
import { NativeSessions } from '../sign-in/native.js'
import { SignIn } from '../sign-in/sign-in.js'
import type { RecentWrites } from '../store/recent-writes.js'
import type { Store } from '../store/store.js'
import { type OpenTable, sealedTables } from '../store/tables.js'
import type { Servers } from './servers.js'

/** All that the core needs from outside itself. `openCore` gives the real ones. */
export interface Surroundings {
  clock: Clock
  log: Log
  store: Store
  recentWrites: RecentWrites
  servers: Servers
  meter?: Meter
  listeners?: Listener[]
}

/** The parts that routes, features and commands are built on. */
export interface Core {
  config: Config
  clock: Clock
  log: Log
  meter?: Meter
  emit: Emit
  background: Background
  secrets: Secrets
  store: Store
  recentWrites: RecentWrites
  openTable: OpenTable
  net: Net
  identities: Identities
  sessions: Sessions
  turns: Turns
  grants: Grants
  blocks: Blocks
  backgroundGrants: BackgroundGrants
  accounts: Accounts
  grantEnder: GrantEnder
  devices: Devices
  signIn: SignIn
  native: NativeSessions
  noteShareReached: NoteShareReached
  allowances: Allowances
  bodies: Bodies
  tries: Tries
  xrpc: XrpcProxy
  cookies: Cookies
  renewals: Renewals
  signed: SignedIdentities
  callers: Callers
  backends: Backends
  loginLimit: RateLimit
  callLimit: RateLimit
}

/**
 * Builds every part, each from the ones above it. It adds no route, and touches nothing outside.
 */
export function buildCore(config: Config, surroundings: Surroundings): Core {
  const { clock, log, store, recentWrites, meter, listeners = [] } = surroundings
  const { net, identities, discovery, nonces, oauth } = surroundings.servers
  const background = new Background()
  const emit = createEmit(log, background, listeners)
  const secrets = deriveSecrets(config.secrets)
  const openTable = sealedTables(store, secrets, log)

  // Sessions, and signing in
  const tables = openSessionTables(openTable, config.cachedSessions)
  const grantEnder = new GrantEnder({
    config,
    store,
    tables,
    recentWrites,
    oauth,
    background,
    log,
    emit,
  })
  const sessions: Sessions = new Sessions({
    config,
    clock,
    store,
    tables,
    grantEnder,
    background,
    emit,
    afterSignIn: (grant) => devices.makeRoomFor(grant),
  })
  const turns = new Turns()
  const blocks = new Blocks(store)
  const grants = new Grants({
    cachedSessions: config.cachedSessions,
    turns,
    blocks,
    clock,
    store,
    background,
    recentWrites,
    tables,
    grantEnder,
    identities,
    discovery,
    oauth,
    emit,
  })
  const backgroundGrants = new BackgroundGrants({
    config,
    clock,
    store,
    tables,
    sessions,
    grantEnder,
  })
  const devices = new Devices({ config, log, store, sessions, grantEnder, backgroundGrants })
  const accounts = new Accounts({
    store,
    tables,
    grants,
    grantEnder,
    devices,
    blocks,
    backgroundGrants,
  })
  const signIn = new SignIn({
    config,
    clock,
    store,
    openTable,
    identities,
    discovery,
    oauth,
    grantEnder,
    background,
    log,
  })
  const native = new NativeSessions({ openTable, sessions, grantEnder, blocks, accounts })

  // The proxy
  const noteShareReached = shareNotes(log, meter)
  const allowances = new Allowances(config, clock, noteShareReached)
  const bodies = new Bodies(config, noteShareReached)
  const tries = new Tries({ net, allowances, noteShareReached, meter })
  const xrpc = new XrpcProxy({
    policy: new MethodPolicy(config),
    defaultAppview: new DefaultAppview(config),
    privateHosts: config.privateHosts,
    clock,
    nonces,
    sessions,
    grants,
    bodies,
    tries,
    allowances,
  })

  // Who is calling
  const cookies = new Cookies(config, secrets, sessions)
  const renewals = new Renewals({ config, log, sessions, cookies })
  const signed = new SignedIdentities(config, secrets, clock)
  const credentials = new Credentials({ config, sessions, native, cookies, signed })
  const callers = new Callers({ config, sessions, grants, credentials, renewals })
  const grantChooser = new GrantChooser({ sessions, grants, devices })
  const backends = new Backends({ config, blocks, backgroundGrants, grantChooser, xrpc })
  const loginLimit = new RateLimit('RATE_LIMIT_LOGIN', config.rateLimitLogin, clock)
  const callLimit = new RateLimit('RATE_LIMIT_XRPC', config.rateLimitXrpc, clock)

  return {
    config,
    clock,
    log,
    meter,
    emit,
    background,
    secrets,
    store,
    recentWrites,
    openTable,
    net,
    identities,
    sessions,
    turns,
    grants,
    blocks,
    backgroundGrants,
    accounts,
    grantEnder,
    devices,
    signIn,
    native,
    noteShareReached,
    allowances,
    bodies,
    tries,
    xrpc,
    cookies,
    renewals,
    signed,
    callers,
    backends,
    loginLimit,
    callLimit,
  }
}
