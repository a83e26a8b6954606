import { text } from 'node:stream/consumers'
import { randomId, sha256 } from '../../dist/src/lib/ids.js'
import { startServer } from './server.js'

/**
 * GitHub, Google or Mastodon as their documentation has them, for what `emulate` lacks: refresh,
 * revocation, strict PKCE, and Mastodon at all. It approves every request with no screen. An
 * `isOld` Mastodon is one from before 4.3.
 */
export async function startProvider(t, kind, { isOld = false, port } = {}) {
  const [codes, grants] = [new Map(), []]
  const state = {
    clients: new Map([['id', { secret: 'client-secret' }]]),
    revoked: [],
    user: 1,
    life: 3600,
    grants,
  }
  const find = (name, value) =>
    grants.find((grant) => value && grant[name] === value && !grant.isOver)
  const isClient = (id, secret) => secret && state.clients.get(id)?.secret === secret

  function authorize({ query, reply }) {
    const request = Object.fromEntries(query)
    const client = state.clients.get(request.client_id)
    if (!client || (client.redirect ?? request.redirect_uri) !== request.redirect_uri)
      return reply(400, 'unknown client')
    const code = randomId()
    codes.set(code, request)
    const iss = kind === 'github' ? { iss: `${server.url}/login/oauth` } : {}
    reply(302, '', {
      location: `${request.redirect_uri}?${new URLSearchParams({ code, state: request.state, ...iss })}`,
    })
  }

  function token({ form, headers, reply }) {
    const refuse = (error, atGithub) =>
      kind === 'github' ? reply(200, { error: atGithub }) : reply(400, { error })
    if (kind === 'github' && headers.accept !== 'application/json')
      return reply(200, 'access_token=form-encoded')
    if (!isClient(form.client_id, form.client_secret))
      return refuse('invalid_client', 'incorrect_client_credentials')
    if (form.grant_type === 'client_credentials') return reply(200, { access_token: 'of-the-app' })
    const request = codes.get(form.code)
    codes.delete(form.code)
    const isProven =
      request &&
      request.redirect_uri === form.redirect_uri &&
      (isOld || request.code_challenge === sha256(form.code_verifier))
    if (isProven) grants.push({ user: state.user, scope: request.scope })
    const grant = isProven ? grants.at(-1) : find('refresh_token', form.refresh_token)
    if (!grant)
      return refuse('invalid_grant', form.code ? 'bad_verification_code' : 'bad_refresh_token')
    const rotates =
      kind === 'github' || (request?.access_type === 'offline' && request.prompt === 'consent')
    const tokens = {
      access_token: `access-${randomId()}`,
      ...(rotates && { refresh_token: `refresh-${randomId()}` }),
    }
    Object.assign(grant, tokens)
    const scope = kind === 'github' ? grant.scope.replaceAll(' ', ',') : grant.scope
    reply(200, {
      ...tokens,
      scope,
      token_type: 'bearer',
      expires_in: kind === 'mastodon' ? undefined : state.life,
    })
  }

  function revoke(call, isAllowed, grant) {
    if (isAllowed && grant) state.revoked.push(Object.assign(grant, { isOver: true }))
    call.reply(isAllowed ? 200 : 403)
  }

  const routes = {
    '/oauth/authorize': authorize,
    '/login/oauth/authorize': authorize,
    '/oauth/token': token,
    '/login/oauth/access_token': token,
    '/oauth/revoke': (call) => {
      const { client_id: id, client_secret: secret, token } = call.form
      revoke(
        call,
        isClient(id, secret),
        find(kind === 'google' ? 'refresh_token' : 'access_token', token),
      )
    },
    '/api/v3/applications/id/token': async (call) => {
      const isAllowed =
        call.method === 'DELETE' &&
        call.headers.authorization === `Basic ${btoa('id:client-secret')}`
      revoke(call, isAllowed, find('access_token', JSON.parse(await text(call.req)).access_token))
    },
    '/api/v1/apps': ({ form, reply }) => {
      const [id, secret] = [randomId(), `client-secret-${randomId()}`]
      state.clients.set(id, { secret, redirect: form.redirect_uris })
      reply(200, { client_id: id, client_secret: secret })
    },
    '/.well-known/oauth-authorization-server': ({ reply }) =>
      reply(isOld ? 404 : 200, { issuer: `${server.url}/` }),
    '/.well-known/openid-configuration': ({ reply }) => {
      const paths = {
        authorization: 'oauth/authorize',
        token: 'oauth/token',
        revocation: 'oauth/revoke',
        userinfo: 'me',
      }
      const endpoints = Object.entries(paths).map(([name, path]) => [
        `${name}_endpoint`,
        `${server.url}/${path}`,
      ])
      reply(200, { issuer: server.url, ...Object.fromEntries(endpoints) })
    },
  }

  const server = await startServer(
    (call) => {
      if (routes[call.path]) return routes[call.path](call)
      const user = find('access_token', call.headers.authorization?.replace('Bearer ', ''))?.user
      if (!user || !call.headers['user-agent'])
        return call.reply(401, { message: 'Bad credentials' })
      const name = `user${user}`
      call.reply(
        200,
        {
          github: { id: user, login: name },
          google: { sub: `${user}`, email: name },
          mastodon: { id: `${user}`, acct: name },
        }[kind],
      )
    },
    { port },
  )
  t.teardown(server.close)
  return Object.assign(state, { server, url: server.url })
}
