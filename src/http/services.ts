import type { Nonces } from '../oauth/nonces.js'
import type { Forwarder } from '../proxy/forwarder.js'
import type { MethodPolicy } from '../proxy/method-policy.js'
import type { SpoolBudget } from '../proxy/spool.js'
import type { Context } from '../sessions/context.js'
import type { Devices } from '../sessions/devices.js'
import type { Endings } from '../sessions/endings.js'
import type { Grants } from '../sessions/grants.js'
import type { Sessions } from '../sessions/sessions.js'
import type { SignIn } from '../sessions/sign-in.js'
import type { Callers } from './callers.js'
import type { Cookies } from './cookies.js'
import type { RateLimit } from './rate-limit.js'

/** What the routes work with. app.ts builds it. */
export interface Services extends Context {
  nonces: Nonces
  sessions: Sessions
  grants: Grants
  signIn: SignIn
  endings: Endings
  devices: Devices
  policy: MethodPolicy
  forwarder: Forwarder
  spoolBudget: SpoolBudget
  cookies: Cookies
  callers: Callers
  loginLimit: RateLimit
  callLimit: RateLimit
  /** Throws unless this instance can serve. */
  checkReady(): Promise<void>
}
