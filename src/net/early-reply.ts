import type { Socket } from 'node:net'

type Done = (error?: Error | null) => void

/**
 * A server may refuse an upload and close without reading it. Our next write then fails, and Node
 * would destroy the socket with the refusal still unread. So a failed write is reported only once
 * the socket has been read again: https://www.rfc-editor.org/rfc/rfc9112#section-9.5
 */
export function keepEarlyReply(socket: Socket): Socket {
  const write = socket._write.bind(socket)
  const writev = socket._writev?.bind(socket)
  socket._write = (chunk, encoding, done) => write(chunk, encoding, failingLate(done))
  if (writev) socket._writev = (chunks, done) => writev(chunks, failingLate(done))
  return socket
}

function failingLate(done: Done): Done {
  return (error) => {
    if (!error) return done()
    // The event loop polls its sockets between the first of these and the second.
    setImmediate(() => setImmediate(done, error))
  }
}
