import { createServerClient } from 'atproto-bff/server'
import { headers } from 'next/headers'

export const prefix = process.env.ROUTE_PREFIX ?? ''
const bff = createServerClient({ url: process.env.BFF_URL ?? 'http://127.0.0.1:3000', prefix })

/**
 * Undefined when nobody is signed in. It throws in an outage, which must not look like a sign-out.
 */
export const currentAccount = () => bff.account(headers())
