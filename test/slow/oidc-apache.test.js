// Debian's Apache with mod_auth_openidc guards a page, and signs people in through us.
import { chmodSync, copyFileSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { randomId } from '../../dist/src/lib/ids.js'
import { answerIn, Product, VISIT, viaSignInPage } from '../oidc/product.js'
import { startTunnel } from '../oidc/tunnel.js'
import { deploy, onFolder, production } from '../support/bff.js'
import { Browser } from '../support/browser.js'
import { startNetwork } from '../support/network.js'
import { certificate } from '../support/tls.js'
import { freePort, isListening, scratch, startProcess, until } from '../support/util.js'

const MODULES = ['mpm_event', 'authn_core', 'authz_core', 'authz_user', 'headers', 'auth_openidc']

const network = await startNetwork()
t.teardown(() => network.close())
const port = await freePort()
const site = { port, url: `http://127.0.0.1:${port}` }
const apache = new Product('apache', `${randomId()}+%:`)
const [bff] = await deploy(t, network, {
  ...production(),
  ...onFolder(),
  OIDC_CLIENTS: 'apache',
  ...apache.settings({ REDIRECT_URIS: `${site.url}/callback`, LOGOUT_URIS: `${site.url}/bye` }),
})

// Started by root, Apache serves as another user, who must be able to read these.
const folder = scratch()
chmodSync(folder, 0o755)
copyFileSync(certificate().path, `${folder}/ca.pem`)
writeFileSync(`${folder}/page`, 'For members')
writeFileSync(
  `${folder}/apache.conf`,
  `${MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
ServerName 127.0.0.1
Listen 127.0.0.1:${port}
User nobody
Group nogroup
PidFile apache.pid
ErrorLog error.log
DocumentRoot ${folder}
OIDCProviderMetadataURL ${bff.url}/bff/oidc/.well-known/openid-configuration
OIDCClientID apache
OIDCClientSecret ${apache.secret}
OIDCRedirectURI ${site.url}/callback
OIDCCryptoPassphrase ${randomId()}
OIDCRemoteUserClaim sub
OIDCOutgoingProxy ${await startTunnel(t, bff)}
OIDCCABundlePath ${folder}/ca.pem
<Location />
  AuthType openid-connect
  Require valid-user
  Header set Remote-User expr=%{REMOTE_USER}
</Location>
`,
)
// -X keeps it to one process, so that none is left behind when that one is killed.
const server = startProcess('/usr/sbin/apache2', ['-X', '-d', folder, '-f', 'apache.conf'], {
  env: {},
})
t.teardown(() => server.stop('SIGKILL'))
await until(() => server.exitCode !== null || isListening(port))
if (server.exitCode !== null) throw new Error(`Apache did not start: ${server.output}`)

/** Asks for the page, gives `verdict` at the PDS, and comes back to Apache. */
async function arrive(verdict) {
  const [atSite, atBff] = [new Browser(site), new Browser(bff)]
  const account = await network.createAccount()
  const asked = await atSite.get('/page', VISIT)
  const sent = await atBff.get(asked.location, VISIT)
  const { location } = await viaSignInPage(atBff, sent, account, verdict)
  return { atSite, atBff, account, asked, back: await atSite.get(location, VISIT) }
}

t.test('a person signs in as their DID, and a sign-out there reaches us', async (t) => {
  const { atSite, atBff, account, asked, back } = await arrive()
  t.equal(answerIn(asked).scope, 'openid')
  t.equal(back.location, `${site.url}/page`)
  t.has(await atSite.get('/page', VISIT), {
    text: 'For members',
    headers: { 'remote-user': account.did },
  })

  const bye = `${site.url}/bye`
  const leaving = await atSite.get(`/callback?logout=${encodeURIComponent(bye)}`, VISIT)
  t.equal((await atBff.get(leaving.location, VISIT)).location, bye)
  t.same([(await atBff.whoAmI()).status, (await atSite.get('/page', VISIT)).status], [401, 302])
})

t.test('a cancelled sign-in opens nothing', async (t) => {
  const { atSite, back } = await arrive('reject')
  // The module does not name our error: it takes `iss` with no code for a request to sign in.
  t.match(back.text, '<title>Error</title>')
  t.equal((await atSite.get('/page', VISIT)).status, 302)
})
