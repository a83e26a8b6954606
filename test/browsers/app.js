// The least app that uses the browser helper, for the product to forward `/app` to.
import { readFileSync } from 'node:fs'
import { WebSocketServer } from 'ws'
import { startServer } from '../support/server.js'

const HTML = { 'content-type': 'text/html; charset=utf-8' }
const FILES = new URL('./app/', import.meta.url)

const visitorOf = ({ headers }) => headers['bff-handle'] ?? 'nobody'

function answer(call) {
  // The same for everyone, so a browser may keep it for Back, as it does a static app's page.
  if (call.path === '/app/') {
    const headers = { ...HTML, 'cache-control': 'max-age=600' }
    return call.reply(200, readFileSync(new URL('index.html', FILES)), headers)
  }
  if (call.path === '/app/main.js') {
    const headers = { 'content-type': 'text/javascript' }
    return call.reply(200, readFileSync(new URL('main.js', FILES)), headers)
  }
  // Made for one person, with no word on caching, so the product must keep it from Back.
  const page = `<!doctype html><title>Visitor</title>
    <p id="visitor">${visitorOf(call)}</p>
    <a id="home" href="/app/">Home</a>`
  return call.reply(200, page, HTML)
}

/** A WebSocket gets an echo that says whose it is. Gives the value for FORWARD_TO. */
export async function startApp(t) {
  const sockets = new WebSocketServer({ noServer: true })
  function onUpgrade(request, connection, head) {
    sockets.handleUpgrade(request, connection, head, (socket) => {
      socket.on('error', () => {})
      socket.on('message', (data) => socket.send(`${visitorOf(request)}: ${data}`))
    })
  }
  const server = await startServer(answer, { onUpgrade })
  t.teardown(() => {
    for (const socket of sockets.clients) socket.terminate()
    server.close()
  })
  return `/app=http://127.0.0.1:${server.port}`
}

/** Another site, whose page has a form that posts to the address in `?action=`. */
export async function startOtherSite(t) {
  const server = await startServer((call) => {
    const page = `<!doctype html><title>Another site</title>
      <form method="post" action="${call.query.get('action')}"><button>Send</button></form>`
    call.reply(200, page, HTML)
  })
  t.teardown(server.close)
  return server
}
