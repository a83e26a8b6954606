export type Incident = 'nonce_retry' | 'upstream_429' | 'store_error'
export type ShareName = 'allowance' | 'calls_in_flight' | 'spool' | 'forwarded'

/**
 * What the core reports for counting. The metrics feature implements it; without that feature there
 * is no meter.
 */
export interface Meter {
  request(route: string, status: number, ms: number): void
  incident(name: Incident): void
  shareReached(share: ShareName): void
}

/**
 * How full the things are that accounts share. The metrics feature reads these when it is asked.
 */
export interface Levels {
  bodies: { bytesInMemory: number; bytesSpooled: number }
  tries: { callsInFlight(): number[] }
  allowances: { lowestLeft(): Record<string, number> }
}
