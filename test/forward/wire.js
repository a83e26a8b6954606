// HTTP/1.1 on bare sockets, since Node's own parser and writer would hide what we compare. Every
// text is latin1, one character a byte.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'

export class Wire {
  #unread = ''
  #wake = () => {}

  constructor(socket) {
    this.socket = socket.setNoDelay(true).setEncoding('latin1')
    socket.on('data', (text) => {
      this.#unread += text
      this.#wake()
    })
    socket.on('close', () => this.#wake())
    // A failure shows as a message that is cut short.
    socket.on('error', () => {})
  }

  static to(t, port) {
    const wire = new Wire(connect(port, '127.0.0.1'))
    t.teardown(() => wire.socket.destroy())
    return wire
  }

  write(text) {
    this.socket.write(text, 'latin1')
  }

  begun() {
    return this.#until(() => this.#unread !== '')
  }

  /** The first line, and the header lines as pairs. */
  async head() {
    const [start, ...lines] = (await this.#through('\r\n\r\n')).split('\r\n')
    return {
      start,
      fields: lines.map((line) => /^([^:]+):[ \t]*(.*?)[ \t]*$/s.exec(line).slice(1)),
    }
  }

  async request() {
    const head = await this.head()
    return { ...head, body: (await this.#framedBody(head)) ?? '' }
  }

  async reply(method = 'GET') {
    const head = await this.head()
    if (method === 'HEAD' || /^\S+ [23]04/.test(head.start)) return { ...head, body: '' }
    const body = await this.#framedBody(head)
    if (body !== undefined) return { ...head, body }
    await this.#until(() => this.socket.closed)
    return { ...head, body: await this.#take(this.#unread.length) }
  }

  async #framedBody(head) {
    const [length] = valuesOf(head, 'content-length')
    if (length) return this.#take(Number(length))
    if (valuesOf(head, 'transfer-encoding').length === 0) return undefined
    let body = ''
    for (;;) {
      const size = Number.parseInt(await this.#through('\r\n'), 16)
      body += await this.#take(size)
      if (await this.#through('\r\n')) throw new Error('a chunk is longer than it says')
      if (size === 0) return body
    }
  }

  async #through(mark) {
    await this.#until(() => this.#unread.includes(mark))
    const text = await this.#take(this.#unread.indexOf(mark) + mark.length)
    return text.slice(0, -mark.length)
  }

  async #take(length) {
    await this.#until(() => this.#unread.length >= length)
    const text = this.#unread.slice(0, length)
    this.#unread = this.#unread.slice(length)
    return text
  }

  async #until(isReady) {
    while (!isReady()) {
      if (this.socket.closed) throw new Error('the message is cut short')
      await new Promise((resolve) => {
        this.#wake = resolve
      })
    }
  }
}

export function valuesOf({ fields }, wanted) {
  return fields.filter(([name]) => name.toLowerCase() === wanted).map(([, value]) => value)
}

/** An app that calls `app.handle(wire)` at the first byte of each request. */
export async function startBareApp(t) {
  const app = { connections: 0 }
  const server = createServer(async (socket) => {
    app.connections++
    const wire = new Wire(socket.unref())
    try {
      while (socket.writable) {
        await wire.begun()
        await app.handle(wire)
      }
    } catch {
      socket.destroy()
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => void server.close())
  const { port } = server.address()
  return Object.assign(app, { port, url: `http://127.0.0.1:${port}` })
}
