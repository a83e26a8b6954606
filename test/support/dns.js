import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import ipaddr from 'ipaddr.js'

const [A, TXT, AAAA] = [1, 16, 28]

/**
 * Answers from its `a`, `aaaa` and `txt` tables and denies every other name, so that no look-up
 * leaves the machine. `unanswered` maps a name to the record type, `A` or `AAAA`, whose queries get
 * no reply.
 */
export async function startDns() {
  const socket = createSocket('udp4').unref()
  const dns = {
    a: {},
    aaaa: {},
    txt: {},
    unanswered: {},
    aliases: [],
    delay: 0,
    fails: false,
    close: () => socket.close(),
  }
  socket.on('message', (query, peer) => {
    const labels = []
    let at = 12
    for (; query[at] > 0; at += query[at] + 1)
      labels.push(query.toString('latin1', at + 1, at + 1 + query[at]))
    const name = labels.join('.').toLowerCase()
    const type = query.readUInt16BE(at + 1)
    if ({ A, AAAA }[dns.unanswered[name]] === type) return
    const records = {
      [AAAA]: dns.aaaa[name]?.map((address) => Buffer.from(ipaddr.parse(address).toByteArray())),
      [A]: dns.a[name]?.map((address) => Buffer.from(address.split('.').map(Number))),
      [TXT]: dns.txt[name]?.map((text) =>
        Buffer.concat([Buffer.of(text.length), Buffer.from(text)]),
      ),
    }[type]
    const answers = (records ?? []).map((data) =>
      Buffer.of(0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, data.length, ...data),
    )
    // An alias to a name with no address: `x`, followed by the root.
    if (dns.aliases.includes(name))
      answers.push(Buffer.of(0xc0, 12, 0, 5, 0, 1, 0, 0, 0, 0, 0, 3, 1, 120, 0))
    const code = dns.fails
      ? 2
      : dns.a[name] || dns.aaaa[name] || dns.txt[name] || answers.length > 0
        ? 0
        : 3
    const header = Buffer.of(
      query[0],
      query[1],
      0x81,
      0x80 | code,
      0,
      1,
      0,
      answers.length,
      0,
      0,
      0,
      0,
    )
    const reply = Buffer.concat([header, query.subarray(12, at + 5), ...answers])
    setTimeout(
      () => socket.send(reply, peer.port, peer.address),
      type === TXT ? dns.delay : 0,
    ).unref()
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  return Object.assign(dns, { address: `127.0.0.1:${socket.address().port}` })
}
