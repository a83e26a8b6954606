// A proxy library with no session work, to compare FORWARD_TO with.
import { Agent, createServer } from 'node:http'
import { createProxyServer } from 'httpxy'

const { PORT, FORWARD_TO } = process.env
const proxy = createProxyServer({
  target: new URL(FORWARD_TO),
  agent: new Agent({ keepAlive: true }),
})
createServer((request, response) =>
  proxy.web(request, response).catch(() => response.destroy()),
).listen(PORT, '127.0.0.1')
