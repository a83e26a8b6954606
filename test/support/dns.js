import { setTimeout as sleep } from 'node:timers/promises'
import ipaddr from 'ipaddr.js'
import * as kit from '../../dist/src/testing/dns.js'

const [A, CNAME, TXT, AAAA] = [1, 5, 16, 28]

/**
 * Answers from its `a`, `aaaa` and `txt` tables and denies every other name, so that no look-up
 * leaves the machine. `unanswered` maps a name to the record type, `A` or `AAAA`, whose queries get
 * no reply.
 */
export async function startDns() {
  const dns = { a: {}, aaaa: {}, txt: {}, unanswered: {}, aliases: [], delay: 0, fails: false }
  async function answer(name, type) {
    if ({ A, AAAA }[dns.unanswered[name]] === type) return undefined
    const found = {
      [AAAA]: dns.aaaa[name]?.map((address) => Buffer.from(ipaddr.parse(address).toByteArray())),
      [A]: dns.a[name]?.map((address) => Buffer.from(address.split('.').map(Number))),
      [TXT]: dns.txt[name]?.map((text) =>
        Buffer.concat([Buffer.of(text.length), Buffer.from(text)]),
      ),
    }[type]
    const records = (found ?? []).map((data) => ({ type, data }))
    // An alias to a name with no address: `x`, followed by the root.
    if (dns.aliases.includes(name)) records.push({ type: CNAME, data: Buffer.of(1, 120, 0) })
    const exists = dns.a[name] || dns.aaaa[name] || dns.txt[name] || records.length > 0
    let code = exists ? 0 : 3
    if (dns.fails) code = 2
    await sleep(type === TXT ? dns.delay : 0, undefined, { ref: false })
    return { code, records }
  }
  return Object.assign(dns, await kit.startDns(answer))
}
