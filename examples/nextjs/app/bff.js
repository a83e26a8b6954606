import { createServerClient } from 'atproto-bff/server'

export const prefix = process.env.ROUTE_PREFIX ?? ''
export const bff = createServerClient({
  url: process.env.BFF_URL ?? 'http://127.0.0.1:3000',
  prefix,
})
