import type { Server } from 'node:http'
import type { Socket } from 'node:net'
import { descriptorLimit } from '../lib/descriptors.js'

/** Node reads every request that a client pipelines, and keeps each in memory until its turn. */
const MAX_WAITING = 32

/**
 * Bounds what the connections to a listener can hold: requests that wait on one, and descriptors
 * that stand idle.
 */
export class Connections {
  /** For each connection, its requests that have not been answered. */
  readonly #open = new Map<Socket, { unanswered: number }>()
  /** The other half is for connections to the app, the store and other servers. */
  readonly #crowded = descriptorLimit() / 2

  constructor(server: Server) {
    server.on('connection', (socket) => this.#add(socket))
    server.prependListener('request', ({ socket }, response) => {
      const connection = this.#open.get(socket)
      if (!connection) return
      if (++connection.unanswered > MAX_WAITING + 1) socket.destroy()
      response.on('finish', () => connection.unanswered--)
    })
  }

  /** Node does not count as idle a connection that a browser opened in advance and never used. */
  closeUnused(): void {
    for (const socket of this.#open.keys()) {
      if (socket.bytesRead === 0) socket.destroy()
    }
  }

  #add(socket: Socket): void {
    if (this.#open.has(socket)) return
    if (this.#open.size >= this.#crowded) this.#closeOldestIdle()
    this.#open.set(socket, { unanswered: 0 })
    socket.once('close', () => this.#open.delete(socket))
  }

  #closeOldestIdle(): void {
    for (const [socket, { unanswered }] of this.#open) {
      if (unanswered > 0) continue
      this.#open.delete(socket)
      socket.destroy()
      return
    }
  }
}
