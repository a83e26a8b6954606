import { createServer, type IncomingMessage, type Server } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { BffError, messageOf } from '../lib/errors.js'

/** These describe one connection or one encoding, and neither side of the stub shares them. */
const OF_THE_WIRE = ['connection', 'content-encoding', 'content-length', 'transfer-encoding']

/** An HTTP server for a function from Request to Response. Errors take the real server's form. */
export function createWebServer(handle: (request: Request) => Promise<Response>): Server {
  async function answer(incoming: IncomingMessage): Promise<[Response, Buffer]> {
    const response = await handle(await toRequest(incoming))
    return [response, Buffer.from(await response.arrayBuffer())]
  }
  return createServer(async (incoming, outgoing) => {
    const [response, body] = await answer(incoming).catch(toFailure)
    outgoing.statusCode = response.status
    for (const [name, value] of response.headers) {
      if (!OF_THE_WIRE.includes(name)) outgoing.appendHeader(name, value)
    }
    // A connection that was kept would fail the first call to the next stub on this port.
    outgoing.setHeader('connection', 'close').end(body)
  })
}

async function toRequest(incoming: IncomingMessage): Promise<Request> {
  const { method, url, socket } = incoming
  const headers = new Headers()
  for (const [name, value] of Object.entries(incoming.headers)) headers.set(name, String(value))
  const body = method === 'GET' || method === 'HEAD' ? undefined : await buffer(incoming)
  return new Request(`http://127.0.0.1:${socket.localPort}${url}`, { method, headers, body })
}

function toFailure(thrown: unknown): [Response, Buffer] {
  const error =
    thrown instanceof BffError ? thrown : new BffError('InternalError', messageOf(thrown))
  const headers = { 'content-type': 'application/json', 'bff-error': error.name }
  const response = new Response(null, { status: error.statusCode, headers })
  return [response, Buffer.from(JSON.stringify(error.toBody()))]
}
