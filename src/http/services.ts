import type { PdsServices } from '../proxy/pds.js'
import type { Context } from '../sessions/context.js'
import type { Delegation } from '../sessions/delegation.js'
import type { Devices } from '../sessions/devices.js'
import type { Endings } from '../sessions/endings.js'
import type { SignIn } from '../sessions/sign-in.js'
import type { Callers } from './callers.js'
import type { Cookies } from './cookies.js'
import type { RateLimit } from './rate-limit.js'

/** What the routes work with. app.ts builds it. */
export interface Services extends Context, PdsServices {
  delegation: Delegation
  signIn: SignIn
  endings: Endings
  devices: Devices
  cookies: Cookies
  callers: Callers
  loginLimit: RateLimit
  callLimit: RateLimit
  /** Throws unless this instance can serve. */
  checkReady(): Promise<void>
}
