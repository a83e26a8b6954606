import t from 'tap'
import { isPublicAddress } from '../../dist/src/net/guard.js'
import { createNet } from '../../dist/src/net/net.js'
import { startDns } from '../support/dns.js'
import { startServer } from '../support/server.js'

t.test('only public unicast addresses pass', async (t) => {
  const v4 =
    '0.0.0.0 10.1.2.3 100.64.0.1 127.9.9.9 169.254.1.1 172.16.0.1 192.0.0.8 192.168.1.1 198.18.0.1 224.0.0.1 240.0.0.1 255.255.255.255'
  const v6 =
    ':: ::1 ::7f00:1 ::ffff:10.0.0.1 64:ff9b::a00:1 64:ff9b::7f00:1 64:ff9b:: 64:ff9b::1:101:101 64:ff9b:1::a00:1 2002:a00:1:: 2001::1 2001:db8::1 fc00::1 fe80::1 fec0::1 ff02::1'
  t.same(`${v4} ${v6}`.split(' ').filter(isPublicAddress), [])
  t.ok(
    ['1.1.1.1', '172.32.0.1', '2606:4700::1', '64:ff9b::101:101', '64:ff9b::1.1.1.1'].every(
      isPublicAddress,
    ),
  )
})

t.test('the streaming path has the same guard', async (t) => {
  const [dns, inner] = [await startDns(), await startServer((call) => call.reply(200))]
  dns.a['inner.bff-suite.net'] = ['127.0.0.1']
  const net = createNet({ dnsServers: [dns.address], privateHosts: [] })
  t.teardown(() => Promise.all([net.close(), inner.close()]))
  for (const origin of [
    inner.url,
    `https://127.0.0.1:${inner.port}`,
    `https://[::1]:${inner.port}`,
    'https://inner.bff-suite.net',
  ]) {
    const error = await new Promise((resolve) => {
      net.dispatch(
        { origin, path: '/', method: 'GET' },
        { onRequestStart: resolve, onResponseError: (_, error) => resolve(error) },
      )
    })
    t.equal(error.name, 'ForbiddenHost', origin)
  }
  t.equal(inner.connections, 0)
})
