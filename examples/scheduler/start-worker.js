import { setTimeout as sleep } from 'node:timers/promises'
import { createBackendClient } from 'atproto-bff/server'
import { openPosts } from './posts.js'
import { publishDue } from './worker.js'

const { env } = process
const posts = openPosts(env.APP_DATA_DIR)
const backend = createBackendClient({ url: env.BFF_INTERNAL_URL, key: env.BFF_INTERNAL_KEY })

// No shutdown code is needed, because the worker may be killed at any point.
while (true) {
  await publishDue({ posts, backend }).catch(console.error)
  await sleep(1000)
}
