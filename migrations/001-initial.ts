/**
 * Format 1 is the first, so there is nothing to convert and the runner only records its number. Under REDIS_PREFIX:
 *
 *   format            the format's number, and the only key that never expires
 *   <kind>:<id>       a sealed JSON record (src/store/seal.ts, src/sessions/records.ts)
 *   account:<hash>    a sorted set of `<session>.<grant>`, scored by expiry
 *   index:<name>      any other such set
 *   lease:<name>      who holds a lease
 */
export async function up(): Promise<void> {}
