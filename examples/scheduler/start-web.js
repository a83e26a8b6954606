import { createServer } from 'node:http'
import { Readable } from 'node:stream'
import { parseArgs } from 'node:util'
import { createBackendClient, createServerClient } from 'atproto-bff/server'
import { createHandler } from './app.js'
import { openPosts } from './posts.js'

const { env } = process
const { values } = parseArgs({ options: { port: { type: 'string' } } })
const port = Number(values.port ?? env.PORT ?? 5173)
const prefix = env.ROUTE_PREFIX ?? ''

const handle = createHandler({
  posts: openPosts(env.APP_DATA_DIR),
  bff: createServerClient({ url: env.BFF_URL, prefix }),
  backend: createBackendClient({ url: env.BFF_INTERNAL_URL, key: env.BFF_INTERNAL_KEY }),
  prefix,
})

const server = createServer(async (incoming, outgoing) => {
  try {
    const { method, headers, url } = incoming
    const body = method === 'POST' ? Readable.toWeb(incoming) : undefined
    const request = new Request(`http://127.0.0.1${url}`, { method, headers, body, duplex: 'half' })
    const response = await handle(request)
    outgoing.writeHead(response.status, Object.fromEntries(response.headers))
    outgoing.end(Buffer.from(await response.arrayBuffer()))
  } catch (error) {
    console.error(error)
    outgoing.destroy()
  }
})
server.listen(port, '127.0.0.1', () => console.log(`The scheduler listens on port ${port}`))
