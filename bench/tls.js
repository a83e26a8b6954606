// The steady call with TLS between the subject and the PDS, as it is in production.
import { certificate } from '../test/support/tls.js'
import { compare } from './report.js'
import { rounds, startUpstream, subject } from './rig.js'

export async function tls() {
  const NODE_EXTRA_CA_CERTS = certificate().path
  const upstream = await startUpstream('https')
  const settings = { PDS: `https://localhost:${upstream.port}`, NODE_EXTRA_CA_CERTS }
  const subjects = {
    'ours over TLS': await subject(settings),
    'baseline over TLS': await subject(settings, { file: 'baseline.js' }),
  }
  compare(await rounds(subjects), ...Object.keys(subjects))
  await Promise.all([upstream, ...Object.values(subjects)].map((server) => server.stop()))
}
