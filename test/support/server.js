import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { connect } from 'node:net'
import { pipeline } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { certificate } from './tls.js'

/**
 * A loopback server that records its calls. `server.intercept = (call, next) => …` comes before
 * `handle`, and is where a test injects a fault. Form bodies are read into `call.form`; all others
 * are left in `call.req`.
 */
export async function startServer(handle, { tls = false, port = 0, onUpgrade } = {}) {
  const server = { calls: [], connections: 0, intercept: undefined }
  const listener = async (req, res) => {
    const url = new URL(`http://unused${req.url}`)
    const call = {
      req,
      res,
      path: url.pathname,
      query: url.searchParams,
      method: req.method,
      headers: req.headers,
    }
    call.receivedAt = Date.now()
    call.reply = (status, body = '', headers = {}) => {
      const isJson = typeof body === 'object' && !Buffer.isBuffer(body)
      if (isJson) call.answer = body
      res.writeHead(status, { ...(isJson && { 'content-type': 'application/json' }), ...headers })
      res.end(isJson ? JSON.stringify(body) : body)
    }
    try {
      if (req.headers['content-type']?.includes('urlencoded')) {
        call.body = await buffer(req)
        call.form = Object.fromEntries(new URLSearchParams(call.body.toString()))
      }
      server.calls?.push(call)
      await (server.intercept ? server.intercept(call, () => handle(call)) : handle(call))
    } catch (error) {
      call.error = error
      res.destroy()
    }
  }
  const options = { keepAliveTimeout: 60_000 }
  const raw = tls
    ? https.createServer({ ...options, ...certificate() }, listener)
    : http.createServer(options, listener)
  if (onUpgrade) raw.on('upgrade', onUpgrade)
  raw.on('connection', () => server.connections++)
  await once(raw.listen({ port, host: '127.0.0.1', backlog: 2048 }), 'listening')
  return Object.assign(server, {
    port: raw.address().port,
    url: `${tls ? 'https' : 'http'}://localhost:${raw.address().port}`,
    /** Intercepts the calls whose path ends so, and lets the others pass. */
    on(ending, intercept) {
      server.intercept = (call, next) =>
        call.path.endsWith(ending) ? intercept(call, next) : next()
    },
    to: (ending) => server.calls.filter((call) => call.path.endsWith(ending)),
    reset() {
      server.intercept = undefined
      server.calls = []
    },
    close() {
      raw.close()
      raw.closeAllConnections()
    },
  })
}

const agent = new http.Agent({ keepAlive: true, timeout: 30_000 })

/** Sends a call on to another port, and gives the response unread. */
async function sendOn(call, port) {
  const { method, headers } = call
  const request = http.request({
    agent,
    host: '127.0.0.1',
    port,
    method,
    headers,
    path: call.req.url,
  })
  request.on('error', () => {})
  if (call.body) request.end(call.body)
  else call.req.pipe(request)
  const [response] = await once(request, 'response')
  return response
}

/**
 * Relays a call. A token reply is noted in `call.answer`, and held until `call.beforeReply` is
 * done.
 */
export async function relay(call, port) {
  const response = await sendOn(call, port)
  call.status = response.statusCode
  if (call.path !== '/oauth/token') {
    response.on('error', () => call.res.destroy())
    return response.pipe(call.res.writeHead(response.statusCode, response.rawHeaders))
  }
  const body = await buffer(response)
  call.answer = JSON.parse(body)
  await call.beforeReply?.()
  call.repliedAt = Date.now()
  call.res.writeHead(response.statusCode, response.rawHeaders).end(body)
}

/** Relays a WebSocket, for `onUpgrade`. */
export function relayUpgrade({ url, headers }, socket, port) {
  const lines = Object.entries(headers).map(([name, value]) => `${name}: ${value}\r\n`)
  const onward = connect(port, '127.0.0.1')
  onward.write(`GET ${url} HTTP/1.1\r\n${lines.join('')}\r\n`)
  pipeline(socket, onward, socket, () => {})
}
