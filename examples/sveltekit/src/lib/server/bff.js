import { createServerClient } from 'atproto-bff/server'
import { env } from '$env/dynamic/private'

export const prefix = env.ROUTE_PREFIX ?? ''
// Do not hand it SvelteKit's `event.fetch`, which answers this site's addresses itself and never
// reaches atproto-bff.
export const bff = createServerClient({ url: env.BFF_URL ?? 'http://127.0.0.1:3000', prefix })
