import * as v from 'valibot'
import type { Config } from '../../config/config.js'
import { oidcIssuer } from '../../config/oidc.js'
import { reservedPaths } from '../../http/reserved-paths.js'
import { isError, quote } from '../../lib/errors.js'
import { SECOND } from '../../lib/time.js'
import { readJson } from '../../net/json.js'
import type { Net, Reply } from '../../net/net.js'
import { clientMetadata } from '../../oauth/metadata.js'
import { Finding, type Report } from './report.js'

const SERVE_PLAINLY =
  'Serve it from the internet with status 200, and no redirect, password or bot wall'
const RESTART = 'Restart the server with these settings, and clear any cache in front of it'

const isOurError = ({ headers }: Reply): boolean => headers['bff-error'] !== undefined

/**
 * A request for each group of routes that changes nothing, and how to tell our answer from a
 * frontend's catch-all.
 */
const ROUTES: [method: 'GET' | 'POST', path: string, isOurs: (reply: Reply) => boolean][] = [
  ['GET', '/login?return_to=invalid:', isOurError],
  [
    'GET',
    '/callback',
    (reply) => isOurError(reply) || String(reply.headers.location).includes('login_error='),
  ],
  ['POST', '/logout', (reply) => isOurError(reply) || reply.status === 204],
  ['GET', '/session', isOurError],
  ['GET', '/session/devices', isOurError],
  ['GET', '/xrpc/com.atproto.server.getSession', isOurError],
  [
    'GET',
    '/bff/client.js',
    ({ status, headers }) => status === 200 && /javascript/.test(`${headers['content-type']}`),
  ],
]

/** Checks what PUBLIC_URL serves. */
export async function checkSite(report: Report, config: Config, net: Net): Promise<void> {
  const mend =
    'Check that PUBLIC_URL is right, and that its DNS, certificate and proxy lead to this server'
  const failuresBefore = report.failures
  await report.check('The client metadata', mend, async () => {
    const served = await fetchDocument(
      config,
      net,
      '/oauth-client-metadata.json',
      v.record(v.string(), v.unknown()),
    )
    for (const [name, value] of Object.entries(clientMetadata(config))) {
      const expected = JSON.stringify(value ?? null)
      const found = JSON.stringify(served[name] ?? null)
      if (expected !== found) {
        throw new Finding(`${name} is ${quote(found)}, but the settings give ${expected}`, RESTART)
      }
    }
  })
  await report.check('The JWKS', mend, async () => {
    const { keys } = await fetchDocument(
      config,
      net,
      '/jwks.json',
      v.object({ keys: v.array(v.object({ kid: v.string() })) }),
    )
    const missing = config.clientKeys.findIndex(({ kid }) => !keys.some((key) => key.kid === kid))
    if (missing !== -1) throw new Finding(`it lacks key ${missing + 1} of CLIENT_KEYS`, RESTART)
  })
  if (config.oidcClients.length > 0) {
    await report.check('OpenID Connect discovery, and its keys', mend, () => checkOidc(config, net))
  }
  if (report.failures === failuresBefore) {
    await report.check('The other routes', mend, () => checkRoutes(config, net))
  }
}

async function checkOidc(config: Config, net: Net): Promise<void> {
  const expected = oidcIssuer(config)
  const { pathname } = new URL(expected)
  const { issuer } = await fetchDocument(
    config,
    net,
    `${pathname}/.well-known/openid-configuration`,
    v.object({ issuer: v.string() }),
  )
  if (issuer !== expected)
    throw new Finding(`issuer is ${quote(issuer)}, but the settings give ${expected}`, RESTART)
  // The server can list its keys only if it can open them in the store.
  await fetchDocument(
    config,
    net,
    `${pathname}/jwks.json`,
    v.object({ keys: v.pipe(v.array(v.unknown()), v.nonEmpty()) }),
  )
}

async function fetchDocument<S extends v.GenericSchema>(
  config: Config,
  net: Net,
  path: string,
  schema: S,
): Promise<v.InferOutput<S>> {
  const reply = await net
    .request(config.publicUrl + path, { timeout: 10 * SECOND })
    .catch((error: unknown) => {
      throw isError(error, 'ForbiddenHost')
        ? new Finding(error.message, 'Give the host of PUBLIC_URL a public address')
        : error
    })
  if (reply.status !== 200) {
    throw new Finding(`${reply.url} answered with status ${reply.status}`, SERVE_PLAINLY)
  }
  const type = String(reply.headers['content-type'])
  if (/^application\/json\b/.test(type)) return readJson(reply, schema)
  throw new Finding(
    `${reply.url} is served as ${quote(type)}`,
    `Send ${path} to this server, and leave its type as application/json`,
  )
}

async function checkRoutes(config: Config, net: Net): Promise<void> {
  const routes = [...ROUTES]
  if (Object.values(config.providers).some(Boolean)) {
    routes.push(['GET', '/linked/doctor', isOurError])
  }
  const lost: string[] = []
  for (const [method, route, isOurs] of routes) {
    const path = /^\/(xrpc|bff)\//.test(route) ? route : config.routePrefix + route
    const reply = await net.request(config.publicUrl + path, { method, timeout: 10 * SECOND })
    if (!isOurs(reply)) lost.push(`${path.split('?')[0]} (status ${reply.status})`)
  }
  if (lost.length === 0) return
  throw new Finding(
    `something else answers ${lost.join(', ')}`,
    `Have the proxy send ${reservedPaths(config).join(', ')} to this server, and pass its replies on unchanged`,
  )
}
