import pino from 'pino'
import t from 'tap'
import { readConfig } from '../../dist/src/config/config.js'
import { clientAddress } from '../../dist/src/http/client-address.js'
import { createServer } from '../../dist/src/http/server.js'
import { startBff } from '../support/bff.js'
import { Browser } from '../support/browser.js'

t.test(
  'the client is the nearest hop that is not trusted, however a proxy writes it',
  async (t) => {
    const app = createServer(pino({ enabled: false }), ['127.0.0.1', '10.0.0.0/8', 'fd00::/8'])
    app.get('/', async (request) => clientAddress(request) ?? 'none')
    await app.listen({ host: '127.0.0.1', port: 0 })
    t.teardown(() => app.close())
    const browser = new Browser(app.server.address())
    for (const [forwarded, expected] of Object.entries({
      '198.51.100.1:50001': '198.51.100.1',
      '"198.51.100.1:50001"': '198.51.100.1',
      '::ffff:198.51.100.1': '198.51.100.1',
      '[::ffff:198.51.100.1]:1': '198.51.100.1',
      '64:ff9b::198.51.100.1': '198.51.100.1',
      '[2001:db8::1]:50004': '2001:db8::1',
      '[2001:DB8::1]': '2001:db8::1',
      '2001:db8::1:50004': '2001:db8::1',
      '2001:db8::1:443': '2001:db8::1:443',
      '[fe80::1%eth0]:1': 'fe80::1',
      '203.0.113.9, 198.51.100.1:1, 10.0.0.1:2,[fd00::1]:3, ::ffff:10.0.0.2': '198.51.100.1',
      '203.0.113.9, unknown': 'none',
      '203.0.113.9, 012.0.0.1': 'none',
    }))
      t.equal((await browser.get('/', { 'x-forwarded-for': forwarded })).text, expected, forwarded)
  },
)

t.test(
  'a sign-in limit belongs to an address, and idle connections outlast those of a proxy',
  async (t) => {
    const bff = await startBff({ TRUST_PROXY: '127.0.0.1', RATE_LIMIT_LOGIN: '1' })
    t.teardown(() => bff.stop())
    const browser = new Browser(bff)
    const limited = []
    for (const hop of [
      '198.51.100.1:1',
      '198.51.100.2:1',
      '198.51.100.1:2',
      '[2001:db8::1]:1',
      '[2001:db8::2]:2',
    ]) {
      const { status } = await browser.post(
        '/login',
        { identifier: '!' },
        { 'x-forwarded-for': hop },
      )
      limited.push(status === 429)
    }
    t.same(limited, [false, false, true, false, true])
    t.equal((await browser.get('/readyz')).headers['keep-alive'], 'timeout=960')
  },
)

t.test('a number in TRUST_PROXY trusts that many hops, whatever their addresses', async (t) => {
  for (const [hops, expected] of ['127.0.0.1', '198.51.100.1', '198.51.100.2'].entries()) {
    const app = createServer(
      pino({ enabled: false }),
      readConfig({ TRUST_PROXY: `${hops}` }).trustProxy,
    )
    app.get('/', async (request) => clientAddress(request))
    await app.listen({ host: '127.0.0.1', port: 0 })
    const forwarded = { 'x-forwarded-for': '203.0.113.9, 198.51.100.2:7, 198.51.100.1' }
    t.equal((await new Browser(app.server.address()).get('/', forwarded)).text, expected)
    await app.close()
  }
  t.throws(() => readConfig({ TRUST_PROXY: '1,10.0.0.0/8' }), /TRUST_PROXY/)
})
