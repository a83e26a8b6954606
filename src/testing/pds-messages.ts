// What passes between the PDS's process and the one that started it.
import type { Packages } from './packages.js'

export interface PdsOptions {
  packages: Packages
  dnsServer: string
  /** Where the PDS listens. By default the system chooses. */
  port?: number
  /** The port in the PDS's address, if a relay stands in front of it. */
  publicPort?: number
  /** The folder in which the accounts outlast the process. */
  keepIn?: string
  /** Turns on the PDS's own rate limits. */
  hasLimits?: boolean
  /**
   * Where the PDS's requests for hosts that end in `suffix` go, with the host in `X-Test-Host`. It
   * can then read the metadata of a confidential client.
   */
  front?: { suffix: string; port: number }
}

export interface Ports {
  pdsPort: number
  plcPort: number
}

/** What can be done to the PDS from outside its HTTP API. */
export interface Levers {
  setTokenLife(ms: number): Promise<void>
  grants(did: string): Promise<{ tokenId: string }[]>
  revoke(did: string): Promise<void>
  forgetJwks(url: string): Promise<void>
  changeHandle(did: string, handle: string): Promise<void>
}

export interface LeverCall {
  id: number
  lever: keyof Levers
  args: unknown[]
}

export interface LeverReply {
  id: number
  result?: unknown
  error?: string
}
