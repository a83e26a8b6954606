import type { Config } from '../config/config.js'
import { Identities } from '../identity/identities.js'
import type { Clock } from '../lib/time.js'
import { createNet, type Net } from '../net/net.js'
import { OAuthClient } from '../oauth/client.js'
import { Discovery } from '../oauth/discovery.js'
import { Nonces } from '../oauth/nonces.js'

/** Everything through which we talk to other servers. */
export interface Servers {
  net: Net
  identities: Identities
  discovery: Discovery
  nonces: Nonces
  oauth: OAuthClient
}

/** The caller must close `net`. */
export function reachServers(config: Config, clock: Clock, net = createNet(config)): Servers {
  const identities = new Identities(net, config)
  const discovery = new Discovery(net)
  const nonces = new Nonces(clock)
  const oauth = new OAuthClient(config, net, discovery, nonces, clock)
  return { net, identities, discovery, nonces, oauth }
}
