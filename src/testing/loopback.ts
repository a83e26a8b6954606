import { once } from 'node:events'
import type { Server } from 'node:http'
import { type AddressInfo, connect } from 'node:net'

/** Gives the port, which the system chooses if none is named. */
export async function listen(server: Server, port = 0): Promise<number> {
  await once(server.listen({ port, host: '127.0.0.1' }), 'listening')
  return (server.address() as AddressInfo).port
}

export async function isTaken(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1')
  try {
    await once(socket, 'connect')
    return true
  } catch {
    return false
  } finally {
    socket.destroy()
  }
}
