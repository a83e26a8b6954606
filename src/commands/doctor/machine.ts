import { tmpdir } from 'node:os'
import type { Config } from '../../config/config.js'
import { quote } from '../../lib/errors.js'
import { unexpectedStatus } from '../../net/json.js'
import type { Net } from '../../net/net.js'
import { Spool } from '../../proxy/spool.js'
import type { Report } from './report.js'

/** Any name will do, since "no such record" is an answer too. */
const ANY_NAME = '_atproto.example.com'

export async function checkTemporaryFolder(report: Report): Promise<void> {
  const mend = `Set TMPDIR to a folder that this user can write to, with room for MAX_SPOOL_BYTES`
  await report.check(`Uploads can be spooled to ${quote(tmpdir())}`, mend, async () => {
    const spool = await Spool.create()
    await spool.append(Buffer.of(0)).finally(() => spool.close())
  })
}

/** Gives false if no host name can be looked up. */
export async function checkDns(
  report: Report,
  { dnsServers, dohUrl }: Config,
  net: Net,
): Promise<boolean> {
  const name = 'DNS_SERVERS answers'
  const mend = "Correct DNS_SERVERS, or remove it to use this machine's name servers"
  if (dnsServers.length > 0) {
    return (await report.check(name, mend, () => net.txt(ANY_NAME))) !== undefined
  }
  if (!dohUrl) return true
  // DNS over HTTPS serves only handles, so the other checks can go on without it.
  await report.check(name, mend, async () => {
    const url = new URL(dohUrl)
    url.searchParams.set('name', ANY_NAME)
    url.searchParams.set('type', 'TXT')
    const reply = await net.request(url.href, { headers: { accept: 'application/dns-json' } })
    if (reply.status !== 200) throw unexpectedStatus(reply)
  })
  return true
}
