import { startDns } from './dns.js'
import { findPackages, type Packages } from './packages.js'
import { startPds } from './pds.js'

/** The settings that lead a server to the local network, and to no other. */
export type NetworkSettings = {
  PLC_URL: string
  HANDLE_RESOLVER_URL: string
  DEFAULT_SERVICE: string
  DNS_SERVERS: string
  ALLOW_PRIVATE_HOSTS: string
}

export interface Network {
  /** Start the server with these. */
  settings: NetworkSettings
  /** Withdraws every grant of an account, as its owner could at the PDS. */
  revoke(did: string): Promise<void>
  close(): Promise<void>
}

export interface OpenNetwork extends Network {
  pdsUrl: string
  stopped: Promise<Error>
}

interface NetworkOptions {
  packages?: Packages
  /** Given the same `port` and `keepIn` folder again, the network comes back with its accounts. */
  port?: number
  keepIn?: string
  compileCache?: string
}

export function settingsFor(pdsUrl: string, plcUrl: string, dnsServer: string): NetworkSettings {
  return {
    PLC_URL: plcUrl,
    HANDLE_RESOLVER_URL: pdsUrl,
    DEFAULT_SERVICE: pdsUrl,
    DNS_SERVERS: dnsServer,
    ALLOW_PRIVATE_HOSTS: 'localhost',
  }
}

export async function openNetwork(options: NetworkOptions = {}): Promise<OpenNetwork> {
  const { packages = findPackages(), port, keepIn, compileCache } = options
  const dns = await startDns()
  const pds = await startPds(
    { packages, dnsServer: dns.address, port, keepIn },
    compileCache,
  ).catch((error: unknown) => {
    dns.close()
    throw error
  })
  void pds.stopped.then(dns.close)
  const pdsUrl = `http://localhost:${pds.pdsPort}`
  return {
    pdsUrl,
    settings: settingsFor(pdsUrl, `http://localhost:${pds.plcPort}`, dns.address),
    revoke: pds.levers.revoke,
    stopped: pds.stopped,
    close: pds.stop,
  }
}
