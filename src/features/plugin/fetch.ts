import { addAbortSignal, PassThrough, Readable } from 'node:stream'
import { ReadableStream } from 'node:stream/web'
import type { Incoming, Sink } from '../../proxy/call.js'

/** Puts the shape of `fetch` on a call of the proxy. */
export async function fetchThrough(
  url: string,
  init: RequestInit | undefined,
  call: (incoming: Incoming, sink: Sink) => Promise<void>,
): Promise<Response> {
  init?.signal?.throwIfAborted()
  const { method, headers, body } = new Request('http://unused', init)
  // Callers of `fetch` expect plain bytes, and nothing here decompresses.
  headers.delete('accept-encoding')
  const raw = body ? Readable.fromWeb(body as ReadableStream) : Readable.from([])
  // A body can fail while nothing is reading it. The proxy learns of that by its closing.
  raw.on('error', () => {})
  const stream = new PassThrough()
  return new Promise((resolve, reject) => {
    stream.on('error', reject)
    if (init?.signal) addAbortSignal(init.signal, stream)
    const start = (status: number, replyHeaders: object): void => {
      const hasBody = method !== 'HEAD' && ![204, 205, 304].includes(status)
      resolve(
        new Response(hasBody ? webStream(stream) : null, {
          status,
          headers: replyHeaders as Record<string, string>,
        }),
      )
    }
    call({ method, url, headers: Object.fromEntries(headers), raw }, { stream, start })
      .catch(reject)
      .finally(() => raw.destroy())
  })
}

/** `Readable.toWeb` throws an uncaught error when its reader cancels early. */
function webStream(stream: Readable): ReadableStream<Uint8Array> {
  const chunks = stream[Symbol.asyncIterator]()
  return new ReadableStream({
    async pull(controller): Promise<void> {
      const { done, value } = await chunks.next()
      if (done) controller.close()
      else controller.enqueue(value)
    },
    cancel: () => void stream.destroy(),
  })
}
